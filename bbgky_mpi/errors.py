"""Failures that the user can act on, and the channel for notices."""

import logging

#: Notices and summaries. The command line sends them to standard error, from rank 0 only.
log = logging.getLogger("bbgky_mpi")


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the remedy. Exit status 2."""


class OtherRun(InputError):
    """The file to resume holds a run other than the one asked for."""


class RunError(RuntimeError):
    """A sound run that could not go on, such as on a full disk. Exit status 1."""


class RunStopped(RunError):
    """A run that a signal or its time budget stopped, after a checkpoint. Exit status 75."""
