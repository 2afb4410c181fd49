import re

import pytest
from matplotlib.image import imread
from support import run_command

import bbgky_mpi
from bbgky_mpi.config import load_config
from bbgky_mpi.paper import figures, reproduction, runs, values
from bbgky_mpi.parallel import Team
from bbgky_mpi.plots import canvas


def shrink_runs(monkeypatch, sites=None, count=32):
    """Every run keeps its settings, but for its sample and its number of sites."""
    real = runs.Run.overrides

    def overrides(run, full):
        changes = real(run, full) | ({"lattice.shape": [sites]} if sites else {})
        if "method.kind" not in changes:
            changes["method.trajectories"] = count * (1 + full)
        return changes

    monkeypatch.setattr(runs.Run, "overrides", overrides)


@pytest.mark.long
def test_every_figure_is_drawn_with_a_row_for_every_value(tmp_path, monkeypatch, caplog):
    shrink_runs(monkeypatch, sites=4)
    monkeypatch.setattr(runs, "ALPHAS", (0.0, 3.0))
    monkeypatch.setattr(reproduction, "find_spec", lambda name: None)
    monkeypatch.setattr(canvas, "_DOTS_PER_INCH", 40)
    table = reproduction.reproduce(Team(), tmp_path, None, full=False)
    pictures = [imread(path)[..., :3] for path in tmp_path.glob("*.png")]
    assert len(pictures) == len({picture.tobytes() for picture in pictures}) == 7
    for picture in pictures:  # Axes and text are grey. Only data have a colour.
        assert (picture.max(axis=2) - picture.min(axis=2) > 0.2).sum() > 100
    rows = sum(len(found) for run, found in values._PUBLISHED if run is not runs.XX_MPS)
    assert len(table.splitlines()) == 1 + rows
    assert "pip install physics-tenpy" in caplog.text
    assert "no effect" not in caplog.text


def test_results_are_kept_and_extended_and_exact_rows_match_the_paper(tmp_path, monkeypatch):
    shrink_runs(monkeypatch)
    table = reproduction.reproduce(Team(), tmp_path, [2], full=False)
    rows = [re.split(r" {2,}", line) for line in table.splitlines() if " exact " in line]
    assert len(rows) == 4
    for *_, published, ours in rows:
        assert float(ours) == pytest.approx(float(published), abs=0.01)

    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.h5")}
    assert reproduction.reproduce(Team(), tmp_path, [2], full=False) == table
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.h5")} == written
    reproduction.reproduce(Team(), tmp_path, [2], full=True)
    assert bbgky_mpi.load(tmp_path / "tfim11.h5").trajectories == 64


def test_the_full_size_is_the_papers():
    sizes = {runs.ISING: 10**4, runs.TFIM: 5 * 10**5, runs.XX: 10**5, runs.PENNING: 4 * 10**4}
    for run, size in sizes.items():
        assert load_config(run.preset, run.overrides(full=True)).method.trajectories == size
    assert list(figures.FIGURES) == list(range(1, 8))


def test_a_foreign_result_stops_all_ranks_with_the_remedy(tmp_path):
    other = {"method.kind": "exact", "lattice.shape": [3]}
    bbgky_mpi.run("tfim11", tmp_path / "tfim11-exact.h5", overrides=other)
    done = run_command("paper", "--figure", 2, "-o", tmp_path, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("tfim11-exact.h5 holds another run. Delete it") == 1
