"""Readers of one number, flag or word. Each returns its one resolved form, or refuses it."""

import math
import os
import re
import unicodedata
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from bbgky_mpi.config.messages import shown, suggest
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_LENGTH, MAX_MAGNITUDE, MAX_SPIN
from bbgky_mpi.tables.table import truly_complex

Reader = Callable[[Any], Any]


def fold(name: object) -> str:
    """A name without the differences that do not matter: case, accents, and - or space for _."""
    text = name if isinstance(name, str) else shown(name)
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.replace("-", "_").replace(" ", "_")


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def scalar(value: Any) -> int | float:
    """A finite number. Text is taken too, since `--set time.stop=.5` is not valid TOML."""
    if isinstance(value, complex | np.complexfloating) and not truly_complex(np.array(value)):
        value = value.real
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        try:
            value = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise InputError(f"must be a plain number such as 0.5, not {shown(value)}") from None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"must be a number, not {shown(value)}")
    if not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise InputError(f"must be finite and within +-{MAX_MAGNITUDE:g}, not {shown(value)}")
    return int(value) if isinstance(value, Integral) else float(value)


def number(*, above: float = -math.inf, least: float = -math.inf) -> Reader:
    def read(value: Any) -> float:
        result = float(scalar(value))
        if result <= above:
            raise InputError(f"must be greater than {above:g}, not {result:g}")
        if result < least:
            raise InputError(f"must be at least {least:g}, not {result:g}")
        return result

    return read


def count(least: int, most: int) -> Reader:
    def read(value: Any) -> int:
        result = scalar(value)
        if result != int(result):
            raise InputError(f"must be a whole number, not {shown(result)}")
        if not least <= result <= most:
            raise InputError(f"must be from {least:,} to {most:,}, not {shown(result)}")
        if isinstance(result, float) and result > 2**53:
            raise InputError(f"{result:g} is too large to be exact; write out all its digits")
        return int(result)

    return read


def length(value: Any) -> float:
    result = number(above=0)(value)
    if not 1 / MAX_LENGTH <= result <= MAX_LENGTH:
        raise InputError(
            f"must be from {1 / MAX_LENGTH:g} to {MAX_LENGTH:g}, not {result:g}; choose other units"
        )
    return result


def fraction(value: Any) -> float:
    result = number(least=0)(value)
    if result >= 1:
        raise InputError(f"must be a fraction below 1, such as 0.05 for 5%, not {result:g}")
    return result


def halves(value: Any) -> Any:
    """The number that text such as "3/2" stands for. Anything else is passed on."""
    match = isinstance(value, str) and re.fullmatch(r"\s*([-+]?[0-9]{1,3})\s*/\s*2\s*", value)
    return int(match[1]) / 2 if match else value


def spin(value: Any) -> float:
    result = float(scalar(halves(value)))
    if not 0.5 <= result <= MAX_SPIN or result % 0.5:
        raise InputError(f"must be 0.5, 1, 1.5 and so on up to {MAX_SPIN}, not {result:g}")
    return result


def flag(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if fold(value) not in ("true", "false"):
        raise InputError(f"must be true or false, not {shown(value)}")
    return fold(value) == "true"


def choice(*options: str) -> Reader:
    folded = {fold(option): option for option in options}

    def read(value: Any) -> str:
        if fold(value) not in folded:
            raise InputError(f"unknown value {shown(value)}. {suggest(fold(value), options)}")
        return folded[fold(value)]

    return read


def word_or(word: str, read_other: Reader) -> Reader:
    """Take `word`, or else what `read_other` takes."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and fold(value) == word:
            return word
        try:
            return read_other(value)
        except InputError as error:
            hint = f'; "{word}" is also allowed' if isinstance(value, str) else ""
            raise InputError(f"{error}{hint}") from None

    return read


def optional(read_value: Reader) -> Reader:
    """Let "none" or "auto" switch a key off, since TOML has no null."""
    return lambda value: (
        None if isinstance(value, str) and fold(value) in ("none", "auto") else read_value(value)
    )


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value:
        raise InputError(f"must be a name in quotes, not {shown(value)}")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(
            f"{shown(value)} holds an unprintable character; write / for a backslash in a path"
        )
    return value
