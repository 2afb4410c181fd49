"""The run files that ship with the package."""

from importlib.resources import files

from bbgky_mpi.config.messages import shown, suggest
from bbgky_mpi.config.values import fold
from bbgky_mpi.errors import InputError

_FOLDER = files("bbgky_mpi") / "presets"


def preset_names() -> list[str]:
    names = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def find_preset(name: str) -> str | None:
    """The preset's own spelling of `name`, if there is such a preset."""
    return next((preset for preset in preset_names() if fold(preset) == fold(name)), None)


def preset_text(name: str) -> str:
    """The preset as a commented run file."""
    preset = find_preset(name)
    if preset is None:
        raise InputError(f"unknown preset {shown(name)}. {suggest(fold(name), preset_names())}")
    return (_FOLDER / f"{preset}.toml").read_text(encoding="utf-8")


def preset_summary(name: str) -> str:
    """One line about the preset: its first comment."""
    return preset_text(name).partition("\n")[0].removeprefix("# ")
