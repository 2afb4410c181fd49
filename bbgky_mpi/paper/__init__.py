"""The seven figures of Pucci, Roy and Kastner, arXiv:1510.03768, and the values read off them.

`runs` -> results in a folder (`reproducing`) -> `figures` and `values`
"""
