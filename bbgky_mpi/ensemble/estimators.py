"""The estimators by name."""

from bbgky_mpi.ensemble.control import ControlEstimator
from bbgky_mpi.ensemble.estimator import Estimator

ESTIMATORS = {kind.name: kind() for kind in (Estimator, ControlEstimator)}
