"""The estimators by name."""

from bbgky_mpi.ensemble.control import ControlEstimator
from bbgky_mpi.ensemble.estimator import Estimator
from bbgky_mpi.ensemble.stratified import StratifiedControl, StratifiedSample

ESTIMATORS = {kind.name: kind() for kind in (Estimator, ControlEstimator, StratifiedControl)}
_AT_ORDER_1 = {StratifiedSample.name: StratifiedSample()}


def find_estimator(name: str, order: int) -> Estimator:
    return (ESTIMATORS | _AT_ORDER_1 if order == 1 else ESTIMATORS)[name]
