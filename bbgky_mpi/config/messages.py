"""Pieces of the messages about run files."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bbgky_mpi.errors import InputError


@contextmanager
def blame(where: str) -> Iterator[None]:
    """Put `where` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def shown(value: object) -> str:
    """A value for a message: short, and spelled as in a run file."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if isinstance(value, str) and value.isprintable() and len(value) <= 60:
        return f'"{value}"'
    return reprlib.repr(value)


def closest(word: str, options: Iterable[str]) -> str | None:
    """The option that `word` is a likely misspelling of."""
    return next(iter(difflib.get_close_matches(word[:100], list(options), n=1)), None)


def suggest(word: str, options: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    options = list(options)
    guess = closest(word, options)
    question = f'Did you mean "{guess}"? ' if guess else ""
    return f"{question}Choose from: {', '.join(options)}."
