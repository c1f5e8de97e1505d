"""Exact probabilities, and the paper's bounds. Logarithms are natural."""

from math import log, sqrt


def theorem1_bound(k: int, degree: int, order: int, overhead: float) -> float | None:
    """k/q + k^-rho for (1 + overhead)k random symbols, or None where the theorem says nothing."""
    if k < 2 or order <= k or overhead <= 0:
        return None
    rho = degree / log(k) * overhead - 8 - 2 * overhead
    bound = k / order + k**-rho if rho > 0 else 1
    return bound if bound < 1 else None


def theorem3_mean(k: int, m: int, degree: int) -> float:
    """The exact mean coverage under `paper`. The paper's printed lower bound on it is false."""
    return m * (1 - (1 - 1 / k) ** degree)


def theorem4_availability(k: int, m: int, degree: int) -> float | None:
    """What all data symbols have with probability 1 - 1/k, by the condition in the proof.

    None where that condition leaves nothing.
    """
    if k < 2:
        return None
    r, c = m / k, degree / log(k)
    alpha = 1 - sqrt(1 / (r * c)) - r * degree**3 / k
    return alpha * r * degree if alpha > 0 else None
