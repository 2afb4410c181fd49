"""Run files: from TOML, a preset or a mapping to checked, resolved settings."""

from bbgky_mpi.config.load import load_config, parse_config
from bbgky_mpi.config.presets import preset_names, preset_summary, preset_text
from bbgky_mpi.config.settings import Config

__all__ = ["Config", "load_config", "parse_config", "preset_names", "preset_summary", "preset_text"]
