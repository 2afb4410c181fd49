import pytest

from bbgky_mpi._backend import system


@pytest.fixture(params=list(system.instruction_sets()))
def instructions(request, monkeypatch):
    monkeypatch.setenv("BBGKY_KERNEL", request.param)
    return request.param
