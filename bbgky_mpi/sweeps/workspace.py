"""Where the points of a sweep run: each in a result file of its own, in a hidden folder.

The sweep's one file is put together from those. The folder goes when a job ends in good order, and
after a kill it holds what was done since the file was last written.
"""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bbgky_mpi.errors import InputError, OtherRun, RunError
from bbgky_mpi.results.result_file import ResultFile
from bbgky_mpi.sweeps.grid import SweepGrid
from bbgky_mpi.sweeps.storage import Images, read_sweep, write_sweep

_REMEDY = "Add --resume to continue it, or --force to replace it."

#: Raises InputError unless the file holds the run of the point with this number.
Check = Callable[[int, Path], None]


class Workspace:
    """Rank 0's claim on the file of a sweep."""

    def __init__(
        self, path: Path, grid: SweepGrid, check: Check, *, resume: bool, force: bool
    ) -> None:
        self.grid, self.folder = grid, path.with_name(f".{path.name}.points")
        self._file = ResultFile(path, replace=resume or force, remedy=_REMEDY)
        self._is_kept, stored = resume and self._file.exists, grid
        if self._is_kept:
            with read_sweep(path) as (stored, _):
                if stored != grid:
                    raise OtherRun(
                        f"{path}: cannot resume: it sweeps other keys or values. Restore --over, "
                        "give -o another name, or start again with --force alone."
                    )
        else:  # The file comes before the folder, so a folder without it belongs to no sweep.
            self.remove()
            self.save()
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot make this folder: {error.strerror}. Give -o another path."
            ) from None
        if stored.origin != grid.origin:
            self._compare(check)

    def _compare(self, check: Check) -> None:
        """The run files differ, though perhaps only in a path. Before a new point joins the old
        ones, each of those must be the run that is now asked for."""
        was_killed = any(self.folder.iterdir())
        with self._images() as images:
            numbers = sorted(images)
        try:
            for number in numbers:
                check(number, self.fetch(number))
        except InputError as error:
            if not was_killed:  # After a kill, the folder holds work that the file lacks.
                self.remove()
            text = str(error).replace(str(self._path(number)), str(self._file.path))
            raise OtherRun(f"at {self.grid.label(number)}: {text}") from None
        self.save()

    def fetch(self, number: int) -> Path:
        """The file in which a point runs, with what an earlier job did for it."""
        path = self._path(number)
        with read_sweep(self._file.path) as (_, images):
            if number in images and not path.exists():
                draft = path.with_suffix(".draft")
                try:
                    draft.write_bytes(images[number]())
                    draft.replace(path)
                except OSError as error:
                    raise RunError(
                        f"{path}: cannot write it: {error.strerror}. Make room."
                    ) from None
        return path

    def save(self) -> None:
        with self._images() as images:
            self._file.write(lambda stream: write_sweep(stream, self.grid, images))
        self._is_kept = True

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.h5"

    @contextmanager
    def _images(self) -> Iterator[Images]:
        with ExitStack() as stack:
            stored = stack.enter_context(read_sweep(self._file.path))[1] if self._is_kept else {}
            yield {
                **stored,
                **{
                    int(p.stem): p.read_bytes
                    for p in self.folder.glob("[0-9]*.h5")
                    if p.stem.isdecimal()
                },
            }
