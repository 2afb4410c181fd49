"""The compiled back end: Cython steps, and the C in csrc/ does the arithmetic."""

from importlib.util import find_spec
from pathlib import Path

from bbgky_mpi.errors import RunError

if find_spec(f"{__name__}.system") is None:
    raise RunError(
        f"{Path(__file__).parents[1]} is the source, without compiled kernels, and hides any "
        "installed copy. Use the command bbgky-mpi, work in another folder, or run `make build`."
    )
