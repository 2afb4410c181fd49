"""Runs the sections named on the command line, or all but the slow and the exploratory."""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["BBGKY_MPI"] = "off"

from benchmarks import (
    clouds,
    clusters,
    estimators,
    integrators,
    kernels,
    noise,
    observables,
    operators,
    propagation,
    readout,
    reruns,
    rivals,
    scaling,
)
from benchmarks.timing import describe_machine

SECTIONS = {
    "dense": kernels.dense,
    "single": kernels.single,
    "small": kernels.small,
    "order1": kernels.first_order,
    "lattices": kernels.lattices,
    "million": operators.million,
    "graphs": operators.graphs,
    "neighbours": operators.neighbours,
    "experiment": kernels.experiment,
    "order3": kernels.third_order,
    "damping": clusters.damping,
    "pairs": clusters.pairs,
    "clusters": clusters.first_order,
    "control": estimators.control,
    "strata": estimators.first_order,
    "integrators": integrators.equal_error,
    "observables": observables.observables,
    "offsets": readout.offsets,
    "collective": readout.collective,
    "drives": integrators.drives,
    "noise": noise.cost,
    "clouds": clouds.cost,
    "reruns": reruns.cost,
    "memory": scaling.memory,
    "cores": scaling.cores,
}
ON_REQUEST = {
    "rivals": rivals.chains,
    "pauli": propagation.pauli,
    "cloud-cores": clouds.accuracy,
    "crossovers": kernels.crossovers,
    "crossovers-pairs": clusters.crossovers,
    "crossovers-large": operators.crossovers,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
everything = SECTIONS | ON_REQUEST
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(everything))
chosen = parser.parse_args().sections or list(SECTIONS)
if unknown := set(chosen) - set(everything):
    parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(everything)}")
print(describe_machine())
for name in chosen:
    print(f"\n## {name}: {everything[name].__doc__}", flush=True)
    everything[name]()
