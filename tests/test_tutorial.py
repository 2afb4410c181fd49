import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from support import environment

import bbgky_mpi

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_commands_run_as_they_stand_and_show_what_the_page_says(tmp_path):
    script = "".join(re.findall(r"^```sh\n(.*?)^```$", PAGE.read_text(), re.DOTALL | re.MULTILINE))
    for name, arguments in (("python", ""), ("bbgky-mpi", "-m bbgky_mpi")):
        (tmp_path / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=environment(PATH=path),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert "Accurate until" in done.stdout
    assert (tmp_path / "squeezing.png").read_bytes().startswith(b"\x89PNG")

    mine, exact, order1 = (
        bbgky_mpi.load(tmp_path / f"{name}.h5") for name in ("mine", "exact", "order1")
    )
    best = exact.best_index()
    assert 0 < best < len(exact.time) - 1
    second, first = (np.abs(result.squeezing_db - exact.squeezing_db) for result in (mine, order1))
    assert max(second[: best + 1].max(), first[: best + 1].max()) < 0.3
    assert first.max() > 2 * second.max()
    second, first = (np.abs(result.spin - exact.spin)[:, 0].max() for result in (mine, order1))
    assert first > 2 * second
    assert exact.details["method"] == "exact"
    for result in (mine, order1):
        band = result.squeezing_db_sys + result.squeezing_db_err
        assert (np.abs(result.squeezing_db - exact.squeezing_db) <= band)[1 : best + 1].all()
