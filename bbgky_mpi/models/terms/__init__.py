"""The terms of a model, one in each file. docs/architecture.md shows how to add one."""

import functools
import importlib
import pkgutil

from bbgky_mpi.models.terms.term import Term


@functools.cache
def term_kinds() -> tuple[type[Term], ...]:
    """Every kind of term in this folder, in the order of the files' names."""
    modules = [
        importlib.import_module(m.name) for m in pkgutil.iter_modules(__path__, f"{__name__}.")
    ]
    return tuple(
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type)
        and issubclass(kind, Term)
        and kind.__module__ == module.__name__
        and kind is not Term
    )
