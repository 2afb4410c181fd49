import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A process that has started MPI itself cannot launch ranks under every library.
os.environ["BBGKY_MPI"] = "off"
