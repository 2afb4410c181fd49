"""TOML text, from a run file or from --set, with a remedy for the usual slips."""

import re
import tomllib
from typing import Any

from bbgky_mpi.config.messages import shown
from bbgky_mpi.errors import InputError

_LINE_BREAK = re.compile(r"\r\n|\r|\n")

#: A pattern in a line that TOML refused, and the remedy. The first match is shown.
_SLIPS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes (").'),
    ("[\u2212\u2013]", "Use the plain minus sign (-)."),
    ("[\u00a0\u2009\u200b\u202f\ufeff]", "Retype the line: it holds an invisible character."),
    (r'"[^"]*\\', "Write / for a backslash in a path."),
    (r"^\s*(;|%|!|//)", "Comments start with #."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?\d+,\d", "Write a decimal point, no thousands separator, and lists in [ ]."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Write a digit on both sides of a decimal point."),
    (r"\d[dD][-+]?\d", "Write exponents with e, as in 1e-3."),
    (r"=\s*([A-Za-z]|[01]-1|[-+][xyz])", 'Put names in quotes, as in kind = "chain".'),
    (r"=\s*[\[(]", "Write a list as [1, 0, 0]."),
    (r"=.*\d\s*[*/^]", "Write the number itself: expressions are not evaluated."),
)


def parse_toml(text: str) -> dict[str, Any]:
    lines = _LINE_BREAK.split(text.removeprefix("\ufeff"))
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), lines)) from None
    except (RecursionError, ValueError):
        raise InputError("not a run file: a number is too long, or lists nest too deeply") from None


def _explain(error: str, lines: list[str]) -> str:
    place = re.search(r"\(at line (\d+),", error)
    if place is None:
        return f"not valid TOML: {error}. Look for a bracket or quote that is not closed."
    line = lines[int(place[1]) - 1].strip(" \t")[:120]
    code = line.partition("#")[0]
    if re.match("Cannot (overwrite|declare)", error):
        remedy = "Give each table and key once."
    else:
        slips = (remedy for pattern, remedy in _SLIPS if re.search(pattern, code))
        remedy = next(slips, "Each line is a [table] or a key = value.")
    return f"not valid TOML: {error} in {line!r}. {remedy}"


def parse_override(override: str) -> tuple[str, Any]:
    """Split "table.key=VALUE". VALUE is TOML, a list without its brackets, or a bare word."""
    name, equals, value = (part.strip() for part in override.partition("="))
    if not equals or not value:
        raise InputError(
            f"cannot read the setting {shown(override)}; write table.key=VALUE, as in time.stop=0.5"
        )
    if "#" in value and value[0] not in "\"'[{":
        return name, value
    for spelling in (value, f"[{value}]"):
        try:
            document = parse_toml(f"value = {spelling}")
        except InputError:
            continue
        if len(document) == 1:
            return name, document["value"]
    return name, value
