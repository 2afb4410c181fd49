"""Refusing the parts of a model that a solver cannot treat."""

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model


def refuse_disorder(model: Model) -> None:
    if model.disorder is not None:
        raise InputError(
            "A reference solver evolves one realisation of [disorder] at a time. Draw one with "
            "models.disorder.realise, or average over all with bbgky_mpi.run."
        )


def refuse_features(model: Model, kind: str, supported: tuple[str, ...] = ()) -> None:
    """Raise InputError if the model goes beyond a closed, static spin 1/2 in a product state."""
    refuse_disorder(model)
    features = {
        "spin": (model.spin != 0.5, "a spin above 1/2. Set lattice.spin = 0.5"),
        "rates": (model.rates is not None, "decoherence. Remove [decoherence]"),
        "drives": (bool(model.drives), "a drive. Remove [[drive]]"),
        "pulses": (bool(model.pulses), "a pulse. Remove [[pulse]]"),
        "cumulants": (
            model.cumulants is not None,
            "a correlated [initial] state. Give a product state by initial.bloch",
        ),
    }
    for name, (is_present, remedy) in features.items():
        if is_present and name not in supported:
            raise InputError(
                f'method.kind = "{kind}" cannot treat {remedy}, '
                'or use method.kind = "bbgky" or "exact".'
            )
