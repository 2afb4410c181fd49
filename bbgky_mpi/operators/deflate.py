"""The zlib stream of an array that is nearly all zeros, in a time that follows its nonzeros.

Compressing the 8.6 GB of a sparse matrix at the limit on sites would take half a minute. But a
stream is a sequence of blocks (RFC 1950 and 1951), and blocks that were compressed apart can be
joined. So each run of zeros is put together from ready-made blocks, and each number in between is
a block that is stored as it is.
"""

import zlib
from functools import cache

import numpy as np

from bbgky_mpi.arrays import Floats, Ints

_HEADER = b"\x78\x01"
_BLOCK_OF_8_BYTES = b"\x00\x08\x00\xf7\xff"
_LAST_BLOCK = b"\x01\x00\x00\xff\xff"
_ADLER_MODULUS = 65521

#: The length of a run of zeros is written in this base, with one ready-made block for each digit.
_BASE = 64

#: With fewer zeros than this for each nonzero, plain compression is as quick.
_LEAST_ZEROS = 32


def deflate(size: int, positions: Ints, values: Floats) -> bytes:
    """`size` little-endian doubles: `values` at the ascending `positions`, and zero elsewhere."""
    if len(positions) * _LEAST_ZEROS > size:
        array = np.zeros(size, "<f8")
        array[positions] = values
        return zlib.compress(array.tobytes(), 1)
    numbers = values.astype("<f8").tobytes()
    parts, start = [_HEADER], 0
    for count, position in enumerate(positions.tolist()):
        parts += _zeros(position - start), _BLOCK_OF_8_BYTES, numbers[8 * count : 8 * count + 8]
        start = position + 1
    parts += _zeros(size - start), _LAST_BLOCK, _adler32(size, positions, numbers)
    return b"".join(parts)


def _zeros(count: int) -> bytes:
    blocks, unit = b"", 1
    while count:
        count, digit = divmod(count, _BASE)
        if digit:
            blocks += _block_of_zeros(digit * unit)
        unit *= _BASE
    return blocks


@cache
def _block_of_zeros(count: int) -> bytes:
    """It has no header, refers to nothing before it, and ends on a whole byte."""
    compressor = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    return compressor.compress(bytes(8 * count)) + compressor.flush(zlib.Z_FULL_FLUSH)


def _adler32(size: int, positions: Ints, numbers: bytes) -> bytes:
    """For n bytes d_k: A = 1 + sum_k d_k and B = n + sum_k (n - k) d_k, with k from 0."""
    digits = np.frombuffer(numbers, np.uint8).astype(np.int64)
    remaining = (8 * (size - positions[:, None]) - np.arange(8)).ravel()
    a, b = 1 + int(digits.sum()), 8 * size + int(remaining @ digits)
    return (b % _ADLER_MODULUS << 16 | a % _ADLER_MODULUS).to_bytes(4, "big")
