"""`simulate`: the paper's two experiments, on the code that writes archives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from rfc_cli.analysis.theory import theorem1_bound
from rfc_cli.code.graph import Classify, RankTest
from rfc_cli.code.odds import mds_failure
from rfc_cli.code.shape import MAX_SEED, logarithmic_degree, make_fountain
from rfc_cli.engine.pipeline import thread_count
from rfc_cli.errors import UsageError
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.program import Outcome, unpack
from rfc_cli.field.scalar import FIELDS, BinaryField, CoefficientField
from rfc_cli.field.small import prime_power
from rfc_cli.field.trials import classify_trials
from rfc_cli.format.limits import check_shape, within
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.storage.background import parallel_map

_Z = 1.959964  # for 95%
_BATCH_FLAGS = 1 << 20
_MOST_CODES = 10**6


@dataclass(frozen=True)
class Point:
    x: float
    trials: int
    failures: int
    rate: float | None
    """None if no failure was seen: the chance is not zero, and `high` bounds it."""
    low: float
    high: float
    """A 95% interval that allows for trials on one code being alike."""
    uncovered: int
    no_matching: int
    unlucky: int
    mds: float
    """The failure probability of an ideal code of this size."""
    theorem1: float | None
    """None where the theorem does not apply or is vacuous."""


@dataclass(frozen=True)
class Simulation:
    experiment: str
    construction: str
    k: int
    m: int
    degree: int
    field_size: int
    codes: int
    seed: int
    points: list[Point]
    guards: int


def simulate(
    k: int,
    m: int | None = None,
    *,
    erasure: Sequence[float] | None = None,
    overhead: Sequence[float] | None = None,
    c: float | None = None,
    degree: int | None = None,
    construction: str = "balanced",
    field_size: int = 256,
    codes: int = 100,
    trials: int = 1000,
    seed: int = 0,
    threads: int | None = None,
    observer: Observer = SILENT,
    guards: int | None = None,
) -> Simulation:
    """Count decoding failures over `codes` random codes, with `trials` trials on each.

    Give `erasure`, the chances with which each symbol is lost, or `overhead`, for exactly
    ceil((1 + x)k) random survivors. m defaults to k. `c` sets the degree to ceil(c ln k).
    """
    m = k if m is None else m
    if bool(erasure) == bool(overhead):
        raise UsageError("give either erasure rates or overheads")
    if c is not None and (degree is not None or not 0 < c < 1e4 or k < 1):
        raise UsageError("give either a positive c or a degree")
    if codes < 1 or trials < 1:
        raise UsageError("codes and trials must be at least 1")
    within("the number of codes", codes, _MOST_CODES)
    check_shape(k, m, 1, 1)
    if c is not None:
        degree = logarithmic_degree(k, c)
        degree = degree if construction == "paper" else min(degree, k)
    xs = [float(x) for x in erasure or overhead or ()]
    draws = [_erasures(x) if erasure else _survivors(x, k, m) for x in xs]
    field, classify = _field(field_size)
    first = make_fountain(construction, k, m, degree, seed, field, guards)
    degree = first.degree
    check_shape(k, m, degree, 1)
    batch = max(1, _BATCH_FLAGS // (k + m))

    def run(number: int) -> NDArray[np.int64]:
        test = RankTest(replace(first, seed=(seed + number) & MAX_SEED), m, classify)
        counts = np.zeros((len(xs), len(Outcome)), np.int64)
        for row, draw in zip(counts, draws, strict=True):
            # The same numbers at every x: a point does not depend on which others were asked for.
            random = np.random.default_rng([seed, number])
            for done in range(0, trials, batch):
                alive = draw(random, (min(batch, trials - done), k + m))
                outcomes = test(alive.tobytes())
                row += [outcomes.count(outcome) for outcome in Outcome]
                observer.advance(len(alive))
        return counts

    observer.start("simulating", codes * trials * len(xs), "trial")
    workers = thread_count(Work(threads), 1) if isinstance(field, BinaryField) else 1
    counts = np.stack(parallel_map(run, range(codes), workers), axis=1)
    points = []
    for x, by_code in zip(xs, counts, strict=True):
        failures = trials - by_code[:, Outcome.DECODABLE]
        total, causes = int(failures.sum()), by_code.sum(axis=0).tolist()
        low, high = interval(failures.tolist(), trials)
        theorem = construction == "paper" and bool(overhead)
        points.append(
            Point(
                x=x,
                trials=codes * trials,
                failures=total,
                rate=total / (codes * trials) or None,
                low=low,
                high=high,
                uncovered=causes[Outcome.UNCOVERED],
                no_matching=causes[Outcome.NO_MATCHING],
                unlucky=causes[Outcome.UNLUCKY],
                mds=mds_failure(k, k + m, x) if erasure else 0.0,
                theorem1=theorem1_bound(k, degree, field_size, x) if theorem else None,
            )
        )
    experiment = "erasure" if erasure else "overhead"
    shape = (construction, k, m, degree, field_size)
    return Simulation(experiment, *shape, codes, seed, points, first.guards)


def interval(failures: Sequence[int], trials: int) -> tuple[float, float]:
    """Wilson's interval, on as many independent trials as the spread between codes is worth."""
    codes = len(failures)
    size, rate = float(codes * trials), sum(failures) / (codes * trials)
    if not rate:
        return 0.0, 1 - 0.05 ** (1 / size)
    variance = sum((f / trials - rate) ** 2 for f in failures) / (codes * max(codes - 1, 1))
    if variance:
        size = min(size, rate * (1 - rate) / variance)
    centre = rate + _Z**2 / (2 * size)
    reach = _Z * sqrt(rate * (1 - rate) / size + (_Z / (2 * size)) ** 2)
    scale = 1 + _Z**2 / size
    return min(rate, max(0.0, (centre - reach) / scale)), max(
        rate, min(1.0, (centre + reach) / scale)
    )


Draw = Callable[[np.random.Generator, tuple[int, int]], NDArray[np.bool_]]


def _erasures(x: float) -> Draw:
    if not 0 <= x <= 1:
        raise UsageError(f"an erasure rate must be from 0 to 1, not {x:g}")
    return lambda random, shape: random.random(shape) >= x


def survivor_count(x: float, k: int) -> int:
    """In exact arithmetic: in floating point, 1.1 times 100 rounds up to 111."""
    return ceil((1 + Fraction(str(x))) * k)


def _survivors(x: float, k: int, m: int) -> Draw:
    if not 0 <= x <= m or (count := survivor_count(x, k)) > k + m:
        raise UsageError(
            f"with k={k} and m={m}, an overhead must be from 0 to {m / k:g}, not {x:g}"
        )
    flags = np.arange(k + m) < count
    return lambda random, shape: random.permuted(np.broadcast_to(flags, shape), axis=1)


def _field(order: int) -> tuple[CoefficientField, Classify]:
    for binary in FIELDS.values():
        if binary.order == order:
            return binary, partial(active_kernel().classify, binary)
    within("the field size", order, 2**32)
    if not prime_power(order):
        raise UsageError(f"no field has {order} elements", "The size must be a power of a prime.")
    from rfc_cli.field.oracle import GaloisField

    field = GaloisField(order)
    return field, lambda parities, k, alive: classify_trials(field, [*unpack(parities)], k, alive)
