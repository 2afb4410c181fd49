"""The command line: a thin layer on the Python API."""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Sequence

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
    from bbgky_mpi.cli.parser import parse
    from bbgky_mpi.parallel import join, world_rank

    with contextlib.ExitStack() as stack:
        if world_rank():
            log.setLevel(logging.CRITICAL)
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        options = parse(arguments)
    with join() as team:
        options.command(options, team)
        sys.stdout.flush()
