"""The chance of losing the data, if each shard present is lost independently.

It is the sum over j of the chance of j losses, times the share of j-sets that are fatal. That share
is 1 when fewer than k remain, is sampled while failures are common, and below that comes from the
small fatal sets. So a chance too small to sample still gets a figure.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from math import exp, expm1

import numpy as np

from rfc_cli.code.graph import Graph
from rfc_cli.code.odds import TINY, binomial, log_choose

_WORK = 1e8  # rough operations for the trials at one number of losses
_ENOUGH_FAILURES = 5


class Risk:
    def __init__(
        self, graph: Graph, absent: Collection[int], fatal: Sequence[frozenset[int]]
    ) -> None:
        self._present = [index for index in range(graph.n) if index not in absent]
        spare = len(self._present) - graph.k
        sizes = Counter(map(len, fatal))
        self._shares = np.ones(len(self._present) + 1)
        if 0 not in sizes:
            self._shares[: spare + 1] = [self._floor(sizes, j) for j in range(spare + 1)]
            self._sample(graph, spare, min(sizes))

    def at(self, rate: float) -> float:
        n = len(self._present)
        chance = sum(binomial(n, j, rate) * share for j, share in enumerate(self._shares.tolist()))
        return min(1.0, max(float(chance), TINY if rate else 0))

    def _floor(self, sizes: Counter[int], losses: int) -> float:
        """The share of such losses that contain a known fatal set."""
        n = len(self._present)
        expected = sum(
            count * exp(log_choose(n - size, losses - size) - log_choose(n, losses))
            for size, count in sizes.items()
            if size <= losses
        )
        return -expm1(-expected)

    def _sample(self, graph: Graph, spare: int, smallest: int) -> None:
        random = np.random.default_rng(0)
        unknowns = graph.k * (graph.n - graph.k) // graph.n
        cost = 20 * graph.n + graph.m * graph.code.degree + unknowns**3 // 40
        trials = int(min(max(_WORK / cost, 20), 20_000))
        levels, shares, gap = [], [], 0
        while gap < spare:
            flags = np.arange(len(self._present)) >= spare - gap
            alive = np.zeros((trials, graph.n), bool)
            alive[:, self._present] = random.permuted(np.tile(flags, (trials, 1)), axis=1)
            outcomes = graph.rank_test(alive.tobytes())
            failures = trials - outcomes.count(0)
            if failures < _ENOUGH_FAILURES:
                break
            levels.append(spare - gap)
            shares.append(failures / trials)
            gap += 1 + gap // 3
        if levels:
            span = np.arange(levels[-1], spare + 1)
            sampled = np.exp(np.interp(span, levels[::-1], np.log(shares[::-1])))
            self._shares[span] = sampled
        if graph.code.guards:
            self._extrapolate(levels or [spare + 1], shares or [1.0], graph.field.order, smallest)

    def _extrapolate(self, levels: list[int], shares: list[float], order: int, least: int) -> None:
        """A guarded code has too many fatal sets of middling size to list. So go on from the last
        two samples, but fall no faster than unlucky coefficients alone would allow."""
        ratio = 1 / order
        if len(levels) > 1:
            ratio = max(ratio, min(1, shares[-1] / shares[-2]) ** (1 / (levels[-2] - levels[-1])))
        below = np.arange(least, levels[-1])
        guess = shares[-1] * ratio ** (levels[-1] - below).astype(float)
        self._shares[below] = np.maximum(self._shares[below], guess)
