"""Writing the result file so that it is always whole, and never someone else's loss.

Each version is written under a name of its own, synced, and renamed over the last. No lock is
needed: just before the rename, a job checks that the file is still the one it last saw. It
goes by the contents, since on sshfs and other network file systems one file has several inode
numbers, and times are rounded or set late.
"""

import contextlib
import glob
import hashlib
import io
import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from bbgky_mpi.errors import InputError, RunError
from bbgky_mpi.results import storage
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.result import Result

#: A file is known by so many evenly spaced pieces. Other sums change nearly all of them.
_PIECES, _PIECE_BYTES = 64, 2**14


class _QuietFile(io.FileIO):
    """Notes the first failed write and drops the rest. HDF5 cannot close a file whose writes
    fail, and may crash trying."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class ResultFile:
    """A claim on a path. It is checked at once, and nothing is there until the first `save`."""

    def __init__(self, path: Path, *, replace: bool, remedy: str) -> None:
        self.path = path
        self._claimed = time.time()
        try:
            self._target = Path(os.path.realpath(path))
            if self._target.exists() and not self._target.is_file():
                raise InputError(f"{path}: is not a regular file. Give -o the name of a file.")
            self._seen = self._identity()
            if self._seen and not replace:
                raise InputError(f"{path} exists already. {remedy}")
            probe = self._draft_name()
            probe.touch(exist_ok=False)
            probe.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{path}: cannot write there: {error.strerror}. Create the folder, or give -o "
                "another path."
            ) from None

    @property
    def exists(self) -> bool:
        return self._seen is not None

    def save(self, result: Result, checkpoint: Checkpoint | None) -> None:
        self.write(lambda stream: storage.write(stream, result, checkpoint))

    def write(self, fill: Callable[[BinaryIO], None]) -> None:
        draft = self._draft_name()
        try:
            self._remove_stale_drafts()
            with _QuietFile(draft, "x+") as stream:
                try:
                    fill(stream)
                finally:
                    if stream.failure:
                        raise stream.failure
                os.fsync(stream.fileno())
            self._publish(draft)
        except OSError as error:
            kept = "The last checkpoint is whole" if self.exists else "Nothing was saved"
            raise RunError(
                f"{self.path}: cannot write the result: {error.strerror or error}. {kept}. "
                "Make room or mend the folder, and continue with --resume."
            ) from None
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _publish(self, draft: Path) -> None:
        written = self._identity(draft)
        if not (self._create(draft) or self._replace(draft, written)):
            rescue = self._target.with_stem(f"{self._target.stem}.rival-{secrets.token_hex(3)}")
            draft.rename(rescue)
            raise RunError(
                f"{self.path}: another job has written this file meanwhile, and it is left as it "
                f"is. This job's work is in {rescue}. Give each job its own -o."
            )
        self._seen = written
        with contextlib.suppress(OSError):  # Not every file system can sync a folder.
            folder = os.open(self._target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _create(self, draft: Path) -> bool:
        """Of two jobs that start one file together, a hard link lets exactly one win."""
        try:
            os.link(draft, self._target)
        except OSError:
            return False
        return True

    def _replace(self, draft: Path, written: str | None) -> bool:
        # NFS may report a failure for a link that it made.
        if self._identity() not in (self._seen, written, None):
            return False
        draft.replace(self._target)
        return True

    def _identity(self, path: Path | None = None) -> str | None:
        """The file's size and a digest of its contents, or None if it is absent."""
        path, digest = path or self._target, hashlib.sha256()
        try:
            with path.open("rb") as stream:
                size = stream.seek(0, os.SEEK_END)
                for piece in range(_PIECES):
                    stream.seek(max(size - _PIECE_BYTES, 0) * piece // (_PIECES - 1))
                    digest.update(stream.read(_PIECE_BYTES))
        except FileNotFoundError:
            return None
        except PermissionError:  # A file that cannot be read can still be replaced.
            size = path.stat().st_size
        return f"{size} {digest.hexdigest()}"

    def _draft_name(self) -> Path:
        return self._target.with_name(f".{self._target.name}.{secrets.token_hex(4)}.draft")

    def _remove_stale_drafts(self) -> None:
        """Those that a killed job left. One written to since this job began may be a rival's."""
        for draft in self._target.parent.glob(f".{glob.escape(self._target.name)}.{'?' * 8}.draft"):
            with contextlib.suppress(OSError):
                if draft.stat().st_mtime < self._claimed:
                    draft.unlink()
