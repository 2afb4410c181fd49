"""Small models, built from a run file."""

import pytest

from bbgky_mpi.config import load_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.continuation import read_moments


def build(**tables):
    """A chain of four, unless `tables` say otherwise."""
    chain = {"lattice": {"shape": [4]}, "couplings": {"alpha": 1}, "time": {"stop": 1}}
    return build_model(load_config(chain | tables), read_moments)


def refusal(**tables):
    with pytest.raises(InputError) as caught:
        build(**tables)
    return str(caught.value)
