"""A model's drives, arranged so that an evaluation pays only for those that are on.

The kernels hold a few fields whole, and multiply each by its drive's value. With more drives than
that, the time loop itself sums the others, at the components of h that they touch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.protocol import Drive, Waveform

#: The most fields that the kernels hold whole: MAX_DRIVES in csrc/api.h.
WHOLE_FIELDS = 16
#: Among more drives, a field on less than this share of the sites is never held whole.
_WIDE = 0.25


@dataclass(frozen=True, eq=False)
class DriveTable:
    """The pieces of D drives in K segments. A piece that adds nothing is left out.

    Attributes:
        first: (K + 1). Segment k has the entries first[k] ... first[k + 1] - 1 of the next four.
        drive, piece: the drive's number, and its row of `pieces`.
        peaks, frequencies: a bound on its magnitude there, and how fast it oscillates or bends.
        pieces: each has its start, then the columns of Waveform.pieces, then its bends.
        degrees: of each piece's polynomial.
        whole: the fields that the kernels hold, by their place among the drives that have one.
        local_entries: the components 3 i + m of h to which the other drives add.
        target_first, target_row, target_weight: as compressed rows, what each drive adds to the
            rows of the System's `factors`. One that multiplies the couplings has row 0 alone.
    """

    first: Ints
    drive: Ints
    piece: Ints
    peaks: Floats
    frequencies: Floats
    pieces: Floats
    degrees: Ints
    whole: Ints
    local_entries: NDArray[np.intc]
    target_first: Ints
    target_row: Ints
    target_weight: Floats

    @classmethod
    def of(cls, drives: tuple[Drive, ...], edges: Floats) -> "DriveTable":
        pieces = _pieces([drive.waveform for drive in drives])
        columns, offset = [np.empty((5, 0))], 0
        for number, drive in enumerate(drives):
            segment, piece, peak = _spans(drive, edges)
            numbers, frequency = np.full(len(piece), number), drive.waveform.frequencies()[piece]
            columns.append(np.array([segment, numbers, offset + piece, peak, frequency]))
            offset += len(drive.waveform.starts)
        table = np.hstack(columns)
        table = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
        segment, numbers, piece = table[:3].astype(np.int64)
        powers = np.arange(2, pieces.shape[1] - 4)
        whole = _whole_fields([drive.field for drive in drives if drive.field is not None])
        return cls(
            np.searchsorted(segment, np.arange(len(edges))),
            numbers,
            piece,
            table[3],
            table[4],
            pieces,
            ((pieces[:, 6:] != 0) * powers).max(axis=1, initial=1),
            whole,
            *_targets(drives, whole),
        )

    def rates(self, drives: tuple[Drive, ...]) -> tuple[Floats, Floats, Floats]:
        """Bounds for each segment: on the drives' field at a site, on their factor of the
        couplings, and on their frequencies."""
        count = len(self.first) - 1
        segment = np.repeat(np.arange(count), np.diff(self.first))
        strengths, frequencies = np.ones(count), np.zeros(count)
        np.maximum.at(frequencies, segment, self.frequencies)
        multiplies = np.array([drive.field is None for drive in drives], bool)[self.drive]
        np.multiply.at(strengths, segment[multiplies], self.peaks[multiplies])

        # The drives that are held whole count as if all were on one site.
        on_field = [number for number, drive in enumerate(drives) if drive.field is not None]
        largest = np.zeros(len(drives))
        for number in (on_field[place] for place in self.whole):
            largest[number] = np.linalg.norm(np.asarray(drives[number].field), axis=1).max()
        peaks = csr_array((self.peaks, self.drive, self.first), shape=(count, len(drives)))
        return peaks @ largest + self._local_rates(peaks), strengths, frequencies

    def _local_rates(self, peaks: csr_array) -> Floats:
        if not len(self.local_entries):
            return np.zeros(peaks.shape[0])
        skipped = 1 + len(self.whole)
        sites = np.append(np.zeros(skipped, np.int64), self.local_entries // 3)[self.target_row]
        sizes = np.abs(self.target_weight) * (self.target_row >= skipped)
        by_site = csr_array((sizes, sites, self.target_first), (peaks.shape[1], sites.max() + 1))
        return (peaks @ by_site).max(axis=1).toarray().ravel()


def _pieces(waveforms: list[Waveform]) -> Floats:
    bends = max((w.bends.shape[1] for w in waveforms if w.bends is not None), default=0)
    blocks = [np.empty((0, 6 + bends))]
    for waveform in waveforms:
        block = np.zeros((len(waveform.starts), 6 + bends))
        block[:, 0], block[:, 1:6] = waveform.starts, waveform.pieces
        if waveform.bends is not None:
            block[:, 6 : 6 + waveform.bends.shape[1]] = waveform.bends
        blocks.append(block)
    return np.vstack(blocks)


def _spans(drive: Drive, edges: Floats) -> tuple[Ints, Ints, Floats]:
    """The segments in which a drive does anything, with its piece and its peak in each."""
    waveform = drive.waveform
    bounds = np.append(np.searchsorted(edges[:-1], waveform.starts), len(edges) - 1)
    counts = np.diff(bounds) * ((waveform.peaks() > 0) | (drive.field is None))
    piece = np.repeat(np.arange(len(counts)), counts)
    segment = np.arange(len(piece)) + (bounds[:-1] - np.cumsum(counts) + counts)[piece]
    if waveform.bends is not None:
        return segment, piece, waveform.peaks()[piece]
    level, slope, amplitude = waveform.pieces[piece, :3].T
    ends = level + slope * (edges[[segment, segment + 1]] - waveform.starts[piece])
    return segment, piece, np.abs(ends).max(axis=0) + np.abs(amplitude)


def _whole_fields(fields: list[Floats]) -> Ints:
    if len(fields) <= WHOLE_FIELDS:
        return np.arange(len(fields))
    shares = np.array([field.any(axis=1).mean() for field in fields])
    widest = np.argsort(-shares, kind="stable")[:WHOLE_FIELDS]
    return np.sort(widest[shares[widest] >= _WIDE])


def _targets(drives: tuple[Drive, ...], whole: Ints) -> tuple[NDArray[np.intc], Ints, Ints, Floats]:
    places = np.cumsum([drive.field is not None for drive in drives]) - 1
    slots = {place: 1 + slot for slot, place in enumerate(whole)}
    skipped = 1 + len(whole)
    rows, weights = [np.empty(0, np.int64)], [np.empty(0)]
    for drive, place in zip(drives, places, strict=True):
        if drive.field is None or place in slots:
            rows.append(np.array([0 if drive.field is None else slots[place]]))
            weights.append(np.ones(1))
        else:
            rows.append(skipped + np.flatnonzero(drive.field))
            weights.append(drive.field[drive.field != 0])
    row = np.concatenate(rows)
    entries, ranks = np.unique(row[row >= skipped] - skipped, return_inverse=True)
    row[row >= skipped] = skipped + ranks
    first = np.cumsum([len(part) for part in rows])
    return entries.astype(np.intc), first, row, np.concatenate(weights).astype(float)
