"""Progress: a bar on a terminal, and an occasional plain line in a log."""

import logging
import os
import sys
import time
from pathlib import Path
from typing import Self

from tqdm import tqdm

from bbgky_mpi.errors import log

#: Log lines come after this long at first, and then ever more rarely, up to the second figure.
_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 10, 600
_LAUNCHERS = ("mpirun", "mpiexec", "hydra", "orterun", "prte")


def format_duration(seconds: float) -> str:
    for unit, size, limit in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 100)):
        if seconds < size * limit:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def _on_terminal() -> bool:
    """mpirun gives its ranks pipes, so under it ask where its own standard error goes."""
    process, target = os.getppid(), ""
    try:
        while Path(f"/proc/{process}/comm").read_text().startswith(_LAUNCHERS):
            target = os.readlink(f"/proc/{process}/fd/2")
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        pass
    return sys.stderr.isatty() or target.startswith(("/dev/pts/", "/dev/tty"))


class Progress:
    """Silent unless the package's logger shows INFO, as it does on the command line."""

    def __init__(self, total: int, done: int, unit: str) -> None:
        self._total, self._first, self._unit = total, done, unit
        self._started = time.monotonic()
        self._next_line = self._started + _FIRST_LINE_SECONDS
        self._bar = None
        if log.isEnabledFor(logging.INFO) and _on_terminal():
            self._bar = tqdm(
                total=total,
                initial=done,
                unit=unit,
                ncols=79,
                nrows=24,  # tqdm hides the bar on a terminal that states no size.
                leave=False,
                smoothing=0,
                bar_format="{percentage:3.0f}% |{bar}| {n:,}/{total:,} {unit}, {remaining} left",
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, done: int) -> None:
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif now >= self._next_line and done > self._first:
            elapsed = now - self._started
            left = elapsed * (self._total - done) / (done - self._first)
            log.info(f"{done:,} of {self._total:,} {self._unit}, {format_duration(left)} left")
            self._next_line = now + min(max(_FIRST_LINE_SECONDS, elapsed / 2), _LONGEST_SILENCE)
