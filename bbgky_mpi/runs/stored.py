"""A run as its result file holds it, for resuming and merging."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from bbgky_mpi.config import Config, parse_config
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.request import requested_run_file
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.storage import load_with_checkpoint


@dataclass(frozen=True, eq=False)
class StoredRun:
    path: Path
    result: Result
    checkpoint: Checkpoint | None

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(path, *load_with_checkpoint(path))

    @cached_property
    def config(self) -> Config:
        """What was run."""
        return parse_config(self.result.run_file, str(self.path))

    @cached_property
    def requested(self) -> Config:
        """What was asked for, which differs only under `auto`."""
        text = requested_run_file(self.result)
        return self.config if text == self.result.run_file else parse_config(text, str(self.path))

    @property
    def forecast(self) -> Forecast | None:
        return self.checkpoint.forecast if self.checkpoint else None

    @property
    def second_method(self) -> str:
        return self.forecast.second_method if self.forecast else ""
