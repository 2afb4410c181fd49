"""`paper`: run what the folder still lacks, then draw and tabulate."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from bbgky_mpi import plots
from bbgky_mpi.errors import InputError, OtherRun, RunStopped, log
from bbgky_mpi.paper import values
from bbgky_mpi.paper.figures import FIGURES
from bbgky_mpi.paper.runs import Run
from bbgky_mpi.parallel import Team
from bbgky_mpi.results.result import Result
from bbgky_mpi.runs.run import Request, execute


def reproduce(team: Team, folder: Path, numbers: Sequence[int] | None, *, full: bool) -> str:
    """Draw these figures, or all, into `folder`. Every rank calls it, and gets the table."""
    team.on_root(lambda: _create(folder))
    store = _Store(team, folder, full)
    for number in sorted(set(numbers or FIGURES)):
        _draw(team, store, number)
    return values.tabulate(store.results)


class _Store:
    """The results in a folder. One that is missing, or too small, is run when it is asked for."""

    def __init__(self, team: Team, folder: Path, full: bool) -> None:
        self._team, self.folder, self._full = team, folder, full
        self.results: dict[str, Result] = {}

    def get(self, run: Run) -> Result | None:
        needs_tenpy = run.changes.get("method.kind") == "mps"
        if needs_tenpy and not self._team.on_root(lambda: find_spec("tenpy") is not None):
            log.warning("The MPS curve is left out. For it: pip install physics-tenpy")
            return None
        if run.name not in self.results:
            self.results[run.name] = self._complete(run)
        return self.results[run.name]

    def _complete(self, run: Run) -> Result:
        path = self.folder / f"{run.name}.h5"
        request = Request(run.preset, path, run.overrides(self._full), resume=True, brief=True)
        try:
            result = self._team.broadcast(execute(self._team, request))
        except (OtherRun, RunStopped) as error:
            # Their remedies name options of `run`, which this command does not have.
            if isinstance(error, RunStopped):
                error.args = (f"Stopped in {path}. The same command continues.",)
            else:
                error.args = (f"{path} holds another run. Delete it, or give -o another folder.",)
            raise
        assert result is not None
        return result


def _draw(team: Team, store: _Store, number: int) -> None:
    """Every rank draws, because every rank must take part in the runs that drawing asks for."""
    name, draw = FIGURES[number]
    figure, path = draw(store.get), store.folder / f"{name}.png"
    team.on_root(lambda: plots.save(figure, path))
    log.info(f"Figure {number}: {path}")


def _create(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder: {error.strerror}. Give -o another path."
        ) from None
