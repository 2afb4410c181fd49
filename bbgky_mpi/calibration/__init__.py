"""Trying methods on a small copy of a model, against its exact solution.

Everything here rests on `small_model`, `trials` and the distances in `deviation` and
results/distance.py.

    method.kind = "auto"    `choice`: `candidates` -> `race` on a `course` -> `error_forecast`
    sampling = "auto"       `scores`: the paper's schemes alone
    calibrate               `procedure`: both, and the `convergence` of orders 2 and 3 -> `report`
"""
