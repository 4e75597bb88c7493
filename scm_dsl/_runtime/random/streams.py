"""Random numbers: each run has a xoshiro256+ generator of its own (Blackman and Vigna, 2021).

A stream advances only for draws that its own run needs. That, and a state that depends on the seed
and the run's number alone, is what makes a path the same in any lane, thread or worker.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from scm_dsl._runtime.simd.lanes import Lanes, top_bits, where
from scm_dsl._runtime.simd.maths import fma, minus_log_of_uniform
from scm_dsl._runtime.simd.memory import Memory, Rows

STREAM_ROWS = 4
"""A generator's state is the first rows of a workspace."""


def stream_key(seed: int, label: str = "") -> NDArray[np.int64]:
    """256 bits from a seed of any size. Each seed and label gives a key unrelated to the others."""
    digest = hashlib.sha256(seed.to_bytes(seed.bit_length() // 8 + 1, "little")).digest()
    digest = hashlib.sha256(digest + label.encode()).digest() if label else digest
    return np.frombuffer(digest, "<i8").astype(np.int64)


def seed_stream(x: Rows, key: Memory, run: Lanes) -> None:
    """Each word of the state is output number `run` of a SplitMix64 with its part of the key."""
    for row in range(STREAM_ROWS):
        z = key[row] + run * 0x9E3779B97F4A7C15
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
        z = (z ^ z >> 27) * 0x94D049BB133111EB
        x.words[row] = z ^ z >> 31


def _from_one_to_two(x: Rows, only: Lanes | None = None) -> Lanes:
    old = a, b, c, d = [x.words[row] for row in range(STREAM_ROWS)]
    word = a + d
    c, d = c ^ a, d ^ b
    for row, new in enumerate((a ^ d, b ^ c, c ^ b << 17, d << 45 | d >> 19)):
        x.words[row] = new if only is None else where(only, new, old[row])
    return top_bits(word, 52, 1.0)  # the top bits are the good ones


def uniform(x: Rows, only: Lanes | None = None) -> Lanes:
    """A draw strictly between 0 and 1. With `only`, the other lanes' streams stay put."""
    return _from_one_to_two(x, only) - (1.0 - 2.0**-53)


def uniform_below(x: Rows, top: Lanes) -> Lanes:
    return fma(_from_one_to_two(x), top, -top)


def exponential(x: Rows) -> Lanes:
    return minus_log_of_uniform(uniform(x))
