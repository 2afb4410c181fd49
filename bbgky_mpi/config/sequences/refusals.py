"""What a Pulser sequence can hold and a model of spins 1/2 cannot."""

from typing import Any

from bbgky_mpi.errors import InputError

#: The longest sequence in nanoseconds. Each is a sample of every channel.
_LONGEST = 1_000_000


def check_duration(nanoseconds: float) -> None:
    if nanoseconds > _LONGEST:
        raise InputError(
            f"the sequence lasts more than {_LONGEST:,} ns, which is the limit. Check that its "
            "durations are in nanoseconds"
        )


def check_sequence(sequence: Any) -> None:
    """All that can be told before it is sampled."""
    if sequence.is_register_mappable():
        raise InputError(
            "the sequence has a mappable register, whose atoms have no positions yet. Give "
            "sequence.build(qubits={...}) in its place"
        )
    if sequence.is_parametrized():
        raise InputError(
            "the sequence is parametrised: it has the variables "
            f"{', '.join(sequence.declared_variables)}. Give sequence.build(...), with a value "
            "for each, in its place"
        )
    if (noise := sequence.device.noise_model) is not None and noise.noise_types:
        raise InputError(
            f"the device {sequence.device.name} has a noise model "
            f"({', '.join(noise.noise_types)}), which we cannot honour. Build the sequence on "
            "dataclasses.replace(device, noise_model=None), and give the noise with the keys of "
            "[decoherence] and [disorder]"
        )
    if not sequence.declared_channels or not sequence.get_duration():
        raise InputError("the sequence is empty. Add a pulse or a delay")
    check_duration(sequence.get_duration())


def check_levels(sequence: Any, samples: Any) -> None:
    for name, channel in sequence.declared_channels.items():
        if channel.basis in ("ground-rydberg", "XY") or samples.channel_samples[name].is_empty():
            continue
        if len(samples.used_bases) > 1:
            raise InputError(
                f'the channel "{name}" drives the {channel.basis} basis beside the Rydberg '
                "transition, so that each atom has three levels, and we treat two. Remove its "
                "pulses"
            )
        raise InputError(
            f'the channel "{name}" drives the {channel.basis} basis, in which atoms do not '
            "interact. Use Rydberg channels (Ising mode) or microwave channels (XY mode)"
        )
