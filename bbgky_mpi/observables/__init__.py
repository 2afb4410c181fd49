"""What [[observable]] measures. Each kind is a file here with a subclass of `Observable`."""

from bbgky_mpi.observables.collection import Meter, ObservableSet

__all__ = ["Meter", "ObservableSet"]
