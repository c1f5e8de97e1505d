"""Expected values from galois."""

from functools import cache

import galois
import numpy as np


@cache
def field(bits):
    return galois.GF(2**bits)


def generator(k, parities, bits=8):
    """One row a shard, from a manifest's list of parities."""
    rows = np.zeros((k + len(parities), k), int)
    rows[:k] = np.eye(k, dtype=int)
    for row, parity in zip(rows[k:], parities, strict=True):
        row[list(parity["support"])] = parity["coefficients"]
    return field(bits)(rows)


def rank(rows, indexes):
    """Surviving data columns are taken out first, which keeps galois quick."""
    k = rows.shape[1]
    lost = [i for i in range(k) if i not in indexes]
    parities = [i for i in indexes if i >= k]
    rest = int(np.linalg.matrix_rank(rows[parities][:, lost])) if lost and parities else 0
    return k - len(lost) + rest


def combine(factors, rows, bits):
    """factors @ rows, without the matrix product that galois takes seconds to compile."""
    gf = field(bits)
    return np.bitwise_xor.reduce(np.asarray(gf(factors)[:, :, None] * gf(rows)), axis=1)
