"""Run files: from TOML, a preset or a mapping to checked, resolved settings.

text (`syntax`) -> keys given (`entries`, by `schema` and `values`)
-> `resolve` (with `idle_keys` and `checks`) -> `settings` -> `notices`
"""

from bbgky_mpi.config.entries import Overrides
from bbgky_mpi.config.load import Source, load_config, parse_config, with_method_table
from bbgky_mpi.config.presets import preset_names, preset_summary, preset_text
from bbgky_mpi.config.resolve import with_method
from bbgky_mpi.config.schema import Method
from bbgky_mpi.config.settings import Config

__all__ = [
    "Config",
    "Method",
    "Overrides",
    "Source",
    "load_config",
    "parse_config",
    "preset_names",
    "preset_summary",
    "preset_text",
    "with_method",
    "with_method_table",
]
