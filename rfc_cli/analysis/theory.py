"""Exact probabilities, and the paper's bounds. Logarithms are natural."""

from math import exp, lgamma, log, log1p, sqrt

TINY = 1e-300
"""Stands for any probability that is smaller. None of ours is zero."""


def log_choose(n: int, r: int) -> float:
    return lgamma(n + 1) - lgamma(r + 1) - lgamma(n - r + 1)


def binomial(n: int, losses: int, rate: float) -> float:
    """The chance that exactly so many of n are lost."""
    if rate in (0, 1):
        return float(losses == n * rate)
    return exp(log_choose(n, losses) + losses * log(rate) + (n - losses) * log1p(-rate))


def mds_failure(k: int, n: int, rate: float) -> float:
    """The chance that fewer than k of n survive: what Reed-Solomon achieves, and no code beats."""
    chance = sum(binomial(n, losses, rate) for losses in range(max(0, n - k + 1), n + 1))
    return min(1.0, max(chance, TINY)) if rate else chance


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
