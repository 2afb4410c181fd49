"""The command line: a thin layer on the Python API."""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from bbgky_mpi import launcher
from bbgky_mpi.errors import InputError, RunError, RunStopped, log

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
DONE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def main(arguments: Sequence[str] | None = None) -> int:
    # Before NumPy is loaded, or each of 64 ranks would start 64 idle threads.
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    handler = logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        _dispatch(sys.argv[1:] if arguments is None else list(arguments))
    except SystemExit as exit_request:
        return int(exit_request.code or DONE)
    except RunStopped as stopped:
        log.error(stopped)
        return STOPPED
    except (InputError, RunError) as error:
        log.error(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except MemoryError as error:
        log.error(f"error: out of memory: {error}. See what the run needs with `estimate`.")
        return FAILED
    except KeyboardInterrupt:
        log.error("Interrupted.")
        return FAILED
    except BrokenPipeError:  # As under `| head`. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
    return DONE


def _dispatch(arguments: list[str]) -> None:
    from bbgky_mpi.cli.commands import ON_ALL_RANKS
    from bbgky_mpi.cli.parser import parse
    from bbgky_mpi.parallel import join

    is_first = launcher.mpi_is_off() or launcher.task_number() == 0
    if is_first:
        options = parse(arguments)
    else:
        try:
            unseen = io.StringIO()
            with contextlib.redirect_stdout(unseen), contextlib.redirect_stderr(unseen):
                options = parse(arguments)
        except SystemExit:
            return  # On a failure here, the launcher might kill the first task before it reports.
    if options.command in ON_ALL_RANKS:
        with join() as team:
            if team.rank:
                log.setLevel(logging.CRITICAL)
            options.command(options, team)
            sys.stdout.flush()
    elif is_first:
        if (tasks := launcher.task_count()[0]) > 1 and not launcher.mpi_is_off():
            log.info(
                f"This command needs one process: only the first of the {tasks} tasks runs it. "
                f"For tasks that are meant to be apart, set {launcher.MPI_VARIABLE}=off."
            )
        options.command(options)
        sys.stdout.flush()
