from collections.abc import Sequence
from typing import Any, Protocol

from bbgky_mpi.arrays import Floats

class _Equations(Protocol):
    @property
    def channels(self) -> Sequence[tuple[int, int, Any]]: ...
    @property
    def fields(self) -> Floats: ...
    @property
    def decoherence(self) -> Floats | None: ...
    @property
    def cumulants(self) -> Floats | None: ...
    @property
    def anisotropy(self) -> Floats | None: ...
    @property
    def damping(self) -> Any: ...
    @property
    def algebra(self) -> Any: ...

class _Path(Protocol):
    @property
    def engine(self) -> str: ...
    @property
    def instructions(self) -> str: ...
    @property
    def precision(self) -> str: ...
    @property
    def exact_diagonal(self) -> bool: ...
    @property
    def components(self) -> int: ...
    @property
    def groups(self) -> int: ...
    @property
    def threads(self) -> int: ...

class _Coupling(Protocol):
    @property
    def product(self) -> str: ...
    @property
    def operator(self) -> Any: ...
    @property
    def matrix(self) -> Floats | None: ...
    @property
    def factor(self) -> float: ...
    @property
    def grid(self) -> Any: ...
    @property
    def transform(self) -> Any: ...
    @property
    def sparse(self) -> Any: ...

def instruction_sets() -> dict[str, int]: ...
def has_threads() -> bool: ...
def measure(
    sites: int,
    drives: int,
    path: _Path,
    couplings: Sequence[_Coupling],
    dense: bool,
    has_body: Sequence[bool],
    damped: bool,
    clusters: Any,
    collective: Any = None,
    tallies: Sequence[Any] = (),
    noise: bool = False,
) -> int: ...

class System:
    sites: int
    lanes: int
    size: int
    def __init__(
        self,
        equations: _Equations,
        path: _Path,
        couplings: Sequence[_Coupling],
        has_body: Sequence[bool],
        clusters: Any,
        local_entries: Any = None,
        collective: Any = None,
        tallies: Sequence[Any] = (),
    ) -> None: ...
