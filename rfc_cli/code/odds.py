"""Chances of failure that take no simulation."""

from dataclasses import replace
from math import exp, lgamma, log, log1p

from rfc_cli.code.construction import Fountain
from rfc_cli.code.shape import default_degree, default_guards

_RATE = 0.05
_LEVELS = 24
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


def rough_failure(code: Fountain, m: int, rate: float) -> float:
    """Good to a factor of a few, for `balanced` and `guarded`.

    A group that no loss touches is of no use, and the rest must number as many as the losses.
    With no guards, a data symbol may also be lost with all its parities, as may a pair.
    """
    k, n, sparse = code.k, code.k + m, m - code.guards
    chance = mds_failure(k, n, rate)
    size, surely_survives = (
        round(code.members / code.groups) + 1,
        code.guards + sparse // code.groups,
    )
    levels = range(max(surely_survives + 1, m - _LEVELS), min(m, n - size) + 1)
    for losses in levels if code.groups > 1 else ():
        idle = exp(log_choose(n - size, losses) - log_choose(n, losses))
        too_many = range(m - losses + 1, min(sparse, m - losses + _LEVELS) + 1)
        chance += binomial(n, losses, rate) * sum(binomial(sparse, i, idle) for i in too_many)
    if not code.guards and code.groups > 1:
        rounds, rest = divmod(m, code.groups)
        covered = rest / code.groups
        sets = k * (1 - covered + covered * rate) * (1 + k / 2 * rounds * code.groups**-rounds)
        chance += sets * rate ** (rounds + 1)
    return min(1, chance)


def guarded_tip(code: Fountain, m: int) -> str | None:
    """For a balanced code that guards would make much safer."""
    if code.construction != "balanced" or (now := rough_failure(code, m, _RATE)) <= 1e-6:
        return None
    guards = default_guards(code.k, m)
    usual = code.degree == default_degree("balanced", code.k, m)
    degree = default_degree("guarded", code.k, m, guards) if usual else code.degree
    other = replace(code, construction="guarded", degree=degree, guards=guards)
    gain = now / max(rough_failure(other, m, _RATE), TINY)
    if gain < 10:
        return None
    times = f"about {float(f'{gain:.1g}'):,.0f}" if gain < 10_000 else "over 10,000"
    return f"--construction guarded fails {times} times less often at 5% loss."
