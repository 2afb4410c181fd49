"""Text in several blocks, which may be one table with gaps in it, or several tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.tables.lines import Line
from bbgky_mpi.tables.table import Block, Table, warn_of_idle_dataset

#: The dataset that makes one table of all blocks.
WHOLE = "*"
_NAME = re.compile(r"\s*(?:name\s*[:=]\s*)?([^\W\d]\w*)[\s:=,;]*")


def tracked(lines: Iterable[Line], blocks: list[Block]) -> Iterator[Line]:
    """Pass the lines on, and add to `blocks` each that begins."""
    for line in lines:
        if not blocks or (
            blocks[-1].rows and (line.after_gap or (line.is_words and blocks[0].has_title))
        ):
            blocks.append(Block(line.number))
        block = blocks[-1]
        if not block.rows:
            block.has_title |= line.is_words
            if match := _NAME.fullmatch(line.comment) or _NAME.fullmatch(line.text):
                block.name = block.name or match[1]
        block.rows += not line.is_words
        yield line


def several(blocks: list[Block], first_row: int) -> tuple[Block, ...]:
    """The blocks from line `first_row` on, unless there is one, or each is a bare row."""
    titles = max(sum(block.line <= first_row for block in blocks) - 1, 0)
    found = tuple(block for block in blocks[titles:] if block.rows)
    are_rows = all(block.rows == 1 for block in found) and not any(b.has_title for b in found[1:])
    return () if len(found) < 2 or are_rows else found


def chosen_lines(lines: Iterable[Line], name: str, dataset: str) -> list[Line]:
    """The block that has this name, or this number from 1."""
    blocks: list[Block] = []
    lines = list(tracked(lines, blocks))
    found = [block for block in blocks if block.rows]
    matches = [b for k, b in enumerate(found, 1) if dataset in (b.name, str(k))]
    matches = matches or [block for block in found if block.name.lower() == dataset.lower()]
    if len(matches) == 1:
        start = matches[0].line
        end = next((block.line for block in blocks if block.line > start), lines[-1].number + 1)
        return [line for line in lines if start <= line.number < end]
    if len(found) > 1 and (dataset.isdecimal() or sum(bool(block.name) for block in found) > 1):
        raise InputError(f'{name}: "{dataset}" does not name one block. It {_described(found)}')
    warn_of_idle_dataset(name, dataset)
    return lines


def are_named(table: Table) -> bool:
    return bool(table.blocks) and all(block.name for block in table.blocks)


def refusal(table: Table) -> InputError:
    return table.error(_described(table.blocks))


@contextmanager
def as_one_table(table: Table, *, notice: bool = True) -> Iterator[None]:
    """Around the reading of all blocks as one table. If that fails, they are the likely cause."""
    try:
        yield
    except InputError as error:
        if not table.blocks:
            raise
        raise InputError(f"{error}. The file {_described(table.blocks)}") from None
    if table.blocks and notice:
        log.warning(
            f"{table.name}: its {len(table.blocks)} blocks of numbers, of which the second starts "
            f"on line {table.blocks[1].line}, are read as one table; the key dataset picks one"
        )


def _described(blocks: Sequence[Block]) -> str:
    names = [block.name for block in blocks]
    choices = [
        f'"{block.name if block.name and names.count(block.name) == 1 else k}" (line {block.line})'
        for k, block in enumerate(blocks[:10], 1)
    ]
    return (
        f"holds {len(blocks)} blocks of numbers; set the key dataset to one of "
        f"{', '.join(choices + ['...'] * (len(blocks) > 10))}, or if they are one table, "
        f'to "{WHOLE}"'
    )
