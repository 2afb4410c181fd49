"""The output is always whole: beside a rival, on a full disk, and without locks or links."""

import errno
import fcntl
import os

import pytest
from support import (
    ENDLESS,
    assert_same_result,
    chain_settings,
    run_python,
    saved_count,
    started_command,
    wait_until,
    write_run_file,
)

import bbgky_mpi
from bbgky_mpi import InputError, RunError
from bbgky_mpi.results.result_file import ResultFile

SETTINGS = chain_settings(trajectories=20)

#: The limit comes after MPI has started, since its shared memory is in files too.
FULL_DISK = """
import resource, sys
from bbgky_mpi import cli, parallel

parallel.world_rank()
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(cli.main(["run", "run.toml", "--resume", "--set", "method.trajectories=40"]))
"""


@pytest.fixture(scope="module")
def results():
    return [bbgky_mpi.run(SETTINGS, overrides={"method.seed": seed}) for seed in (0, 1)]


def claim(path):
    return ResultFile(path, replace=True, remedy="")


def test_a_result_is_replaced_only_by_force(tmp_path):
    path = tmp_path / "out.h5"
    path.write_text("precious")
    with pytest.raises(InputError, match=r"out\.h5 exists already.*--resume.*--force"):
        bbgky_mpi.run(SETTINGS, path)
    assert path.read_text() == "precious"
    assert_same_result(bbgky_mpi.run(SETTINGS, path, force=True), bbgky_mpi.load(path), 0)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", [".", "absent/out.h5", "file/out.h5", "x" * 300, "loop"])
def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="-o"):
        claim(tmp_path / name)


def test_a_link_to_the_output_stays_a_link(tmp_path, results):
    link = tmp_path / "link.h5"
    link.symlink_to("real.h5")
    for result in results:
        claim(link).save(result, None)
    assert link.is_symlink()
    assert_same_result(bbgky_mpi.load(tmp_path / "real.h5"), results[1], 0)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("existing", [True, False])
def test_the_later_of_two_writers_steps_aside(tmp_path, monkeypatch, results, existing, links):
    def unsupported(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    path = tmp_path / "out.h5"
    if existing:
        claim(path).save(results[1], None)
    first, second = claim(path), claim(path)
    first.save(results[0], None)
    with pytest.raises(RunError, match="another job"):
        second.save(results[1], None)
    first.save(results[0], None)
    (rescued,) = set(tmp_path.iterdir()) - {path}
    assert_same_result(bbgky_mpi.load(path), results[0], 0)
    assert_same_result(bbgky_mpi.load(rescued), results[1], 0)


def test_a_lone_job_knows_its_file_where_links_have_other_inodes(tmp_path, monkeypatch, results):
    """As on sshfs. The copy has another time, too."""

    def link(old, new):
        with new.open("xb") as stream:
            stream.write(old.read_bytes())

    monkeypatch.setattr(os, "link", link)
    output = claim(tmp_path / "out.h5")
    for result in (*results, *results):
        output.save(result, None)
        os.utime(output.path, (1, 1))
    assert list(tmp_path.iterdir()) == [output.path]
    assert_same_result(bbgky_mpi.load(output.path), results[1], 0)


def test_a_rival_is_noticed_where_inode_size_and_time_stay_the_same(tmp_path, results):
    output = claim(tmp_path / "out.h5")
    output.save(results[0], None)
    before = output.path.stat()
    output.path.write_bytes(output.path.read_bytes()[::-1])
    os.utime(output.path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(RunError, match="another job"):
        output.save(results[1], None)


def test_of_two_jobs_on_one_output_one_gives_way(tmp_path):
    settings = chain_settings(trajectories=ENDLESS)
    arguments = write_run_file(tmp_path / "run.toml", settings, checkpoint_seconds=0.1), "--resume"
    with (
        started_command("run", *arguments, cwd=tmp_path) as first,
        started_command("run", *arguments, cwd=tmp_path) as second,
    ):
        (loser,) = wait_until(lambda: [job for job in (first, second) if job.poll() is not None])
        assert loser.returncode == 1 and "another job" in loser.stderr.read()
        before = saved_count(tmp_path / "run.h5")
        wait_until(lambda: saved_count(tmp_path / "run.h5") > before)
    for path in tmp_path.glob("*.h5"):
        result = bbgky_mpi.load(path)
        assert result.alive[0] == result.trajectories


@pytest.mark.parametrize(("ranks", "room"), [(None, 0.02), (2, 0.9)])
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, ranks, room):
    run_file, path = write_run_file(tmp_path / "run.toml", SETTINGS), tmp_path / "run.h5"
    bbgky_mpi.run(run_file, path)
    before = path.read_bytes()
    done = run_python("-B", "-c", FULL_DISK, int(room * len(before)), ranks=ranks, cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    assert done.stderr.count("The last checkpoint is whole") == 1
    assert path.read_bytes() == before and set(tmp_path.iterdir()) == {run_file, path}


def test_a_lock_stops_neither_reading_nor_writing(tmp_path):
    path = tmp_path / "out.h5"
    bbgky_mpi.run(SETTINGS, path)
    with path.open("r+b") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        bbgky_mpi.run(SETTINGS, path, overrides={"method.trajectories": 30}, resume=True)
    assert saved_count(path) == 30
