import contextlib
import logging
import os
import pty
import subprocess
from types import SimpleNamespace

import pytest
from support import chain_settings, environment, launcher, write_run_file

from bbgky_mpi import progress


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(2.34, "2.3 s"), (99, "99 s"), (150, "2.5 min"), (7200, "2.0 h"), (864000, "10 days")],
)
def test_durations(seconds, text):
    assert progress.format_duration(seconds) == text


def test_a_log_gets_plain_lines_ever_more_rarely(monkeypatch, caplog, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_on_terminal", lambda: False)
    caplog.set_level(logging.INFO, "bbgky_mpi")
    now = 0
    with progress.Progress(8200, 1000, "trajectories") as report:
        for now in range(7200):
            report.update(1000 + now)
    assert caplog.messages[0] == "1,010 of 8,200 trajectories, 2.0 h left"
    assert 12 <= len(caplog.messages) <= 25
    assert not capsys.readouterr().err


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    write_run_file(tmp_path / "run.toml", chain_settings(trajectories=50))
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*launcher(ranks), "-m", "bbgky_mpi", "run", "run.toml"],
        cwd=tmp_path,
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=terminal,
        stderr=terminal,
    ) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
            while piece := stream.read(4096):
                shown += piece
    text = shown.decode()
    assert process.returncode == 0, text
    assert "\r  0% |" in text and "| 0/50 trajectories, ? left" in text
    assert text.count("Result: run.h5") == 1
