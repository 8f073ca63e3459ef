"""The sequences and the table that SRS is made from: 3GPP TS 38.211, 5.2.1, 5.2.2 and 6.4.1.4.3."""

import math
from functools import lru_cache

import numpy as np

from dlm.base.arrays import Complexes

CYCLIC_SHIFTS = {2: 8, 4: 12, 8: 6}  # by comb
_GOLD_SKIPPED = 1600
_GOLD_BITS = 8 * 14 * 640  # eight for each symbol of a frame, at the widest subcarrier spacing

# Table 6.4.1.4.3-1: by C_SRS, the resource blocks at each B_SRS. Each band splits evenly into those of the next.
BANDWIDTHS = (
    (4, 4, 4, 4), (8, 4, 4, 4), (12, 4, 4, 4), (16, 4, 4, 4), (16, 8, 4, 4), (20, 4, 4, 4),
    (24, 4, 4, 4), (24, 12, 4, 4), (28, 4, 4, 4), (32, 16, 8, 4), (36, 12, 4, 4), (40, 20, 4, 4),
    (48, 16, 8, 4), (48, 24, 12, 4), (52, 4, 4, 4), (56, 28, 4, 4), (60, 20, 4, 4), (64, 32, 16, 4),
    (72, 24, 12, 4), (72, 36, 12, 4), (76, 4, 4, 4), (80, 40, 20, 4), (88, 44, 4, 4), (96, 32, 16, 4),
    (96, 48, 24, 4), (104, 52, 4, 4), (112, 56, 28, 4), (120, 60, 20, 4), (120, 40, 8, 4), (120, 24, 12, 4),
    (128, 64, 32, 4), (128, 64, 16, 4), (128, 16, 8, 4), (132, 44, 4, 4), (136, 68, 4, 4), (144, 72, 36, 4),
    (144, 48, 24, 12), (144, 48, 16, 4), (144, 16, 8, 4), (152, 76, 4, 4), (160, 80, 40, 4), (160, 80, 20, 4),
    (160, 32, 16, 4), (168, 84, 28, 4), (176, 88, 44, 4), (184, 92, 4, 4), (192, 96, 48, 4), (192, 96, 24, 4),
    (192, 64, 16, 4), (192, 24, 8, 4), (208, 104, 52, 4), (216, 108, 36, 4), (224, 112, 56, 4), (240, 120, 60, 4),
    (240, 80, 20, 4), (240, 48, 16, 8), (240, 24, 12, 4), (256, 128, 64, 4), (256, 128, 32, 4), (256, 16, 8, 4),
    (264, 132, 44, 4), (272, 136, 68, 4), (272, 68, 4, 4), (272, 16, 8, 4),
)  # fmt: skip


def base_period(length: int) -> int:
    return next(n for n in range(length - 1, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))


@lru_cache(maxsize=256)
def base_sequence(group: int, base: int, length: int) -> Complexes:
    """r̄(n) = exp(−jπ·q·m(m + 1)/N), m = n mod N, for u = `group` and v = `base`.

    N is the largest prime below `length` ≥ 36, q̄ = N(u + 1)/31 and q = ⌊q̄ + ½⌋ + v·(−1)^⌊2q̄⌋.
    """
    prime = base_period(length)
    twice = 2 * prime * (group + 1) // 31
    root = (twice + 1) // 2 + (-base if twice % 2 else base)
    m = np.arange(length) % prime
    values: Complexes = np.exp(-1j * np.pi * (root * m * (m + 1) % (2 * prime)) / prime)
    values.flags.writeable = False
    return values


def low_papr_sequence(group: int, base: int, alpha: float, length: int) -> Complexes:
    """r(n) = exp(jαn)·r̄(n)."""
    return np.asarray(np.exp(1j * alpha * np.arange(length)) * base_sequence(group, base, length))


@lru_cache(maxsize=256)
def gold_bits(seed: int) -> int:
    """Bit n is c(n), for c_init = `seed`. Each register's recurrence gives 28 bits at a step."""
    one, two = 1, seed
    for n in range(0, _GOLD_SKIPPED + _GOLD_BITS, 28):
        a, b = one >> n, two >> n
        one |= ((a ^ a >> 3) & 0xFFFFFFF) << n + 31
        two |= ((b ^ b >> 1 ^ b >> 2 ^ b >> 3) & 0xFFFFFFF) << n + 31
    return (one ^ two) >> _GOLD_SKIPPED
