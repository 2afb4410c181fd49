"""The ways in: a preset, a file, a mapping, text or a Pulser sequence."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bbgky_mpi.config import sequences
from bbgky_mpi.config.entries import Entries, Overrides, apply_overrides, read_entries
from bbgky_mpi.config.messages import blame, suggest
from bbgky_mpi.config.notices import warn_of_slips
from bbgky_mpi.config.presets import find_preset, preset_names, preset_text
from bbgky_mpi.config.resolve import resolve, with_method
from bbgky_mpi.config.sequences import changes
from bbgky_mpi.config.settings import Config
from bbgky_mpi.config.syntax import parse_toml
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_RUN_FILE_BYTES
from bbgky_mpi.tables import decode_text

Source = str | os.PathLike[str] | Mapping[str, Any] | sequences.PulserSequence


def load_config(source: Source, overrides: Overrides = ()) -> Config:
    """Read and check a run file. The tables that it names are opened only by `build_model`.

    Args:
        source: the name of a preset, the path of a TOML file, the run file's tables as a
            mapping, which may hold NumPy arrays, or a Pulser sequence or the path of its JSON.
        overrides: "table.key=VALUE" strings, or a mapping {"table.key": value}.
    """
    if isinstance(source, Mapping):
        config = _configure(source, "run settings", Path(), overrides)
    elif isinstance(source, str) and (preset := find_preset(source)):
        config = _configure(preset_text(preset), preset, Path(), overrides)
    elif sequences.is_sequence(source):
        config = _configure_sequence(source, "Pulser sequence", overrides)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source is a {type(source).__name__}. Give a path, the name of a preset, a mapping "
            "or a pulser.Sequence."
        )
    else:
        name = os.fspath(source)
        if sequences.is_json(name, text := _read_text(name)):
            with blame(name):
                sequence = sequences.parse_sequence(text, name)
            config = _configure_sequence(sequence, name, overrides)
        else:
            config = _configure(text, name, Path(name).parent, overrides)
    warn_of_slips(config)
    return config


def parse_config(text: str, name: str, overrides: Overrides = ()) -> Config:
    """Read a run file from `text`, such as the one in a result file. `name` is for messages."""
    config = _configure(text, name, Path(), overrides)
    if overrides:
        warn_of_slips(config)
    return config


def with_method_table(config: Config, text: str) -> Config:
    """The same run with the [method] in `text`, as `Config.to_toml` writes it."""
    with blame(config.name):
        keys = read_entries(parse_toml(text), Path())["method"]
    return with_method(config, keys)


def _configure(
    source: str | Mapping[str, Any], name: str, folder: Path, overrides: Overrides
) -> Config:
    with blame(name):
        entries = read_entries(parse_toml(source) if isinstance(source, str) else source, folder)
    config = _resolve_with(entries, name, overrides)
    with blame(name):
        changes.check_times(config)
    return config


def _configure_sequence(
    sequence: sequences.PulserSequence, name: str, overrides: Overrides
) -> Config:
    with blame(name):
        tables, mask = sequences.translate(sequence, name)
        entries = read_entries(tables, Path())
    config = _resolve_with(entries, name, overrides)
    with blame(name):
        return mask.with_echoes(config) if mask else config


def _resolve_with(entries: Entries, name: str, overrides: Overrides) -> Config:
    given = dict(entries)
    with blame(f"{name} (override)"):
        apply_overrides(entries, overrides)
        changed = [t for t in given | entries if given.get(t) is not entries.get(t)]
        changes.check_tables(changed, is_masked="slm_mask_until" in given["sequence"])
    config = resolve(entries, name)
    with blame(name):
        changes.check_unit(config)
    return config


def _read_text(name: str) -> str:
    try:
        with open(name, "rb") as file:
            data = file.read(MAX_RUN_FILE_BYTES + 1)
    except (FileNotFoundError, ValueError):
        raise InputError(
            f"{name}: no such run file or preset. Check the path, or name a preset. "
            + suggest(Path(name).stem.lower(), preset_names())
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot read the run file: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{name}: this is an HDF5 file; give a TOML run file or a preset")
    if len(data) > MAX_RUN_FILE_BYTES:
        raise InputError(
            f"{name}: a run file may have at most {MAX_RUN_FILE_BYTES // 2**20} MiB; "
            "put large tables in files of their own, such as couplings.file"
        )
    return decode_text(data, name)
