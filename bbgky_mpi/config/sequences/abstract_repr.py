"""The JSON that Pulser's `Sequence.to_abstract_repr()` writes."""

import json
import sys
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NoReturn, Protocol, TypeGuard

from bbgky_mpi.config.sequences.refusals import check_duration
from bbgky_mpi.errors import InputError, log

_KEYS = ("device", "register", "channels", "operations")
_REMEDY = "Write the file with sequence.to_abstract_repr()"


class PulserSequence(Protocol):
    """A `pulser.Sequence`."""

    def to_abstract_repr(self) -> str: ...


def is_sequence(source: object) -> TypeGuard[PulserSequence]:
    """Whoever holds a sequence has imported Pulser already."""
    return isinstance(source, getattr(sys.modules.get("pulser"), "Sequence", ()))


def is_json(name: str, text: str) -> bool:
    """No TOML starts with a brace."""
    return text.lstrip().startswith("{") or name.lower().endswith(".json")


def parse_sequence(text: str, name: str) -> PulserSequence:
    document = _document(text)
    if find_spec("pulser") is None:
        raise InputError(
            "a Pulser sequence needs Pulser, which is not installed. "
            "Install it with: pip install pulser-core"
        )
    for duration in _durations(document["operations"]):
        check_duration(duration)
    import pulser

    with pulser_at_work(name, "read"):
        return pulser.Sequence.from_abstract_repr(json.dumps(document))


@contextmanager
def pulser_at_work(name: str, action: str) -> Iterator[None]:
    """Pulser's warnings become notices. It refuses bad input with exceptions of many kinds."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError:
        raise
    except Exception as error:
        version = sys.modules["pulser"].__version__
        raise InputError(
            f"Pulser {version} cannot {action} this sequence: {_reason(error)}. {_REMEDY}, under "
            "the same version of Pulser"
        ) from None
    for notice in dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning):
        log.warning(f"{name}: Pulser says: {notice}")


def _reason(error: Exception) -> str:
    """Of a breach of the JSON schema, the place and the rule without the whole schema."""
    error = _breaches(error)[0]
    place = ".".join(map(str, getattr(error, "absolute_path", ())))
    text = str(getattr(error, "message", error)) or type(error).__name__
    if isinstance(error, KeyError):
        text = f"it knows no {text}"
    if len(words := " ".join(text.split())) > 400:
        words = f"{textwrap.shorten(words, 200, placeholder=' ...')} {words[-80:]}"
    return f"at {place}: " * bool(place) + words.rstrip(".")


def _breaches(error: Any) -> list[Any]:
    """Where the schema offers several forms, the breaches of the one that comes closest."""
    forms: dict[Any, list[Any]] = defaultdict(list)
    for part in getattr(error, "context", None) or ():
        forms[part.relative_schema_path[0]] += _breaches(part)
    return min(
        forms.values(),
        key=lambda found: (-min(len(e.absolute_path) for e in found), len(found)),
        default=[error],
    )


def _document(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, parse_constant=_refuse_constant)
        if isinstance(document, str) and document.lstrip().startswith("{"):
            # json.dump(sequence.to_abstract_repr(), file) quotes the text once more.
            document = json.loads(document, parse_constant=_refuse_constant)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this JSON is damaged or cut short "
            f"({error.msg}). {_REMEDY}"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            f"this JSON is nested too deeply, or has a huge number. {_REMEDY}"
        ) from None
    keys = document if isinstance(document, dict) else {}
    if "__module__" in keys:
        raise InputError(f"this is Pulser's old format, from Sequence.serialize(). {_REMEDY}")
    for key in _KEYS:
        if key not in keys:
            raise InputError(
                f'this JSON is not a Pulser sequence: it has no "{key}". {_REMEDY}, or give a '
                "run file in TOML"
            )
    return keys


def _refuse_constant(word: str) -> NoReturn:
    raise InputError(f"this JSON holds {word} where a number should be. {_REMEDY}")


def _durations(operations: Any) -> Iterator[float]:
    """Pulser samples a waveform as it reads it, so a slip in one of these would fill the memory."""
    pending = [operations]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            lengths = (node.get(key) for key in ("duration", "time"))
            yield from (length for length in lengths if isinstance(length, int | float))
            pending.extend(node.values())
        elif isinstance(node, list):
            pending.extend(node)
