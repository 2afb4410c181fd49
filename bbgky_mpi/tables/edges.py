"""Couplings as a list of `i j J` rows."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import log
from bbgky_mpi.limits import DOUBLE_ROUNDING
from bbgky_mpi.tables.table import Limit, Table, first_entry

_STRENGTH = re.compile(r"J|(?i:[jk]_?(ij|[xyz]+)|weight|coupling|strength|value)")
_SITE = re.compile(r"[ij]|source|target|from|to|row|col|(site|ion|spin|node|atom)[\W_]?\w?", re.I)


def has_edge_header(table: Table) -> bool:
    """Whether the header names i, j and J, in any order and by any usual name."""
    names = table.names[:3]
    return len(names) == 3 and any(
        _SITE.fullmatch(i) and _SITE.fullmatch(j) and _STRENGTH.fullmatch(strength)
        for i, j, strength in permutations(names)
    )


def _columns(table: Table) -> list[int]:
    """The columns of i, j and J, which come in this order unless the header names J elsewhere."""
    named = [k for k, name in enumerate(table.names[:3]) if _STRENGTH.fullmatch(name)]
    in_order = [name.lower() for name in table.names[:2]] == ["i", "j"]
    if in_order or len(named) != 1 or not has_edge_header(table):
        return [0, 1, 2]
    return [k for k in range(3) if k not in named] + named


def is_site(numbers: Floats) -> np.ndarray:
    return (numbers >= 0) & (numbers == np.floor(numbers))


def may_be_edges(table: Table) -> bool:
    """Whether there are three columns, and most rows start with two different site numbers."""
    if table.columns != 3:
        return False
    ends = table.values[:, _columns(table)[:2]]
    return bool((is_site(ends).all(axis=1) & (ends[:, 0] != ends[:, 1])).mean() >= 0.5)


def is_counted(table: Table) -> bool:
    """Whether a line with the numbers of sites and edges comes first, as Gset and rudy write."""
    counts = table.cells(0) if table.source and table.columns == 3 and table.rows > 1 else []
    if len(counts) != 2 or not all(count.isdecimal() for count in counts):
        return False
    is_full = bool(np.isfinite(table.values[1]).all())
    # Below a header i j J, it may also be an edge that lacks its J.
    fits = table.values[0, 1] == table.rows - 1 or not has_edge_header(table)
    return (
        fits and is_full and 2 <= table.values[0, 0] < np.inf and may_be_edges(_below_counts(table))
    )


def _below_counts(table: Table) -> Table:
    return replace(table, values=table.values[1:], first_row=table.first_row + 1)


def counted_edges(table: Table, sites: int | None, base: int | None) -> tuple[Table, int, int]:
    """The edges below the counts, N, and the number of the first site: 1, unless a 0 appears."""
    stated, edges = table.values[0, :2]
    if edges != table.rows - 1:
        raise table.error(
            f"{table.place(0)} has 2 entries, so it announces {stated:.0f} sites and {edges:.0f} "
            f"edges, but {table.rows - 1} follow; correct the count, or add J if it is an edge"
        )
    if sites not in (None, stated):
        raise table.error(
            f"{table.place(0)} announces {stated:.0f} sites, but the model has {sites}; "
            "make them agree"
        )
    table = _below_counts(table)
    if base is None:
        base = int(table.values[:, _columns(table)[:2]].all())
        log.warning(
            f"{table.name}: read as an edge list of {stated:.0f} sites that count from {base}"
        )
    return table, int(stated), base


def edge_matrix(
    table: Table, sites: int | None, base: int | None, limit: Limit, symmetric: bool, diagonal: bool
) -> sparse.csr_array:
    """`base` is the number of the first site, or None to find it out.

    An edge i j sets J_ij, and if `symmetric` also J_ji. Rows with i = j count only with
    `diagonal`.
    """
    only_remarks = has_edge_header(table) and not np.isfinite(table.values[:, 3:]).any()
    if table.columns != 3 and not only_remarks:
        raise table.error(
            f"an edge list has the 3 columns i j J, but this table has {table.columns}; "
            'for a matrix, set couplings.form = "matrix"'
        )
    columns = _columns(table)
    table.require_numbers(columns)
    ends, strengths = table.values[:, columns[:2]], table.values[:, columns[2]]
    for row, end in first_entry(~is_site(ends)):
        raise table.error(
            f"{table.place(row, columns[end])} is {table.cell(row, columns[end])}, not the number "
            "of a site; each row of an edge list is i j J, with whole numbers i and j"
        )
    first = _find_base(table, ends, sites) if base is None else base
    limit.sparse.check_sites(table.name, sites or ends.max() + 1 - first)
    sites = sites or max(int(ends.max()) + 1 - first, 1)
    for row, end in first_entry((ends < first) | (ends >= sites + first)):
        raise table.error(
            f"{table.place(row)} names site {ends[row, end]:.15g}, but the {sites} sites count "
            f"from {first} to {sites + first - 1}; check the lattice and couplings.form"
        )
    i, j = ends.astype(np.int64).T - first
    pairs = np.minimum(i, j) * sites + np.maximum(i, j) if symmetric else i * sites + j
    kept = _distinct(table, pairs, i, j, strengths, (i != j) | diagonal)
    if base is None:
        log.warning(f"{table.name}: read as an edge list of {sites} sites that count from {first}")
    if not diagonal and (loops := np.count_nonzero(strengths[i == j])):
        log.warning(f"{table.name}: the diagonal is ignored ({loops} rows have i = j)")
    i, j, strengths = i[kept], j[kept], strengths[kept]
    if symmetric:
        i, j, strengths = np.r_[i, j], np.r_[j, i], np.r_[strengths, strengths]
    return sparse.csr_array((strengths, (i, j)), shape=(sites, sites))


def _find_base(table: Table, ends: Floats, sites: int | None) -> int:
    if ends.min() == 0:
        return 0
    if ends.max() >= sites if sites else len(np.unique(ends)) == ends.max():
        return 1
    raise table.error(
        f"the edge list names sites from {ends.min():.15g} to {ends.max():.15g}, so it is "
        'ambiguous whether they count from 0 or 1; set couplings.form = "edges0" or "edges1"'
    )


def _distinct(
    table: Table, pairs: Ints, i: Ints, j: Ints, strengths: Floats, is_used: np.ndarray
) -> np.ndarray:
    """The rows that count. A pair may come once in each direction, with one value."""
    order = np.argsort(2 * pairs + (i > j), kind="stable")
    a, b = order[:-1], order[1:]
    repeated = (pairs[a] == pairs[b]) & is_used[a]
    differ = np.abs(strengths[a] / 2 - strengths[b] / 2) > (
        DOUBLE_ROUNDING / 2 * np.abs(strengths).max()
    )
    for k in np.flatnonzero(repeated & (differ | (i[a] == i[b])))[:1]:
        one, other = sorted((a[k], b[k]))
        raise table.error(
            f"{table.place(one)} and {table.place(other)} give the same pair, with "
            f"{strengths[one]} and {strengths[other]}; list each pair once, with its whole coupling"
        )
    kept = is_used & (strengths != 0)
    kept[np.minimum(a, b)[repeated]] = False
    return kept
