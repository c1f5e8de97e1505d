"""Small sets of further losses that would be fatal.

Such a set is the support, among the shards present, of a nonzero codeword. Finding the lightest
is NP-hard in general, so this searches, and proves its answer only where that is cheap.
"""

from collections.abc import Collection
from itertools import chain, combinations, islice
from math import comb
from typing import NamedTuple

import numpy as np

from rfc_cli.code.graph import Graph
from rfc_cli.field.matrix import Matrix

_SEARCH_WORK = 3e9  # element operations in all eliminations together
_PROOF_WORK = 3e9
_MOST_ROUNDS = 24


class FatalSets(NamedTuple):
    sets: list[frozenset[int]]
    """Smallest first. The empty set alone if the data is lost already."""
    proven: bool
    """No smaller set than the first exists."""


def fatal_sets(graph: Graph, absent: Collection[int]) -> FatalSets:
    if not graph.survives([absent])[0]:
        return FatalSets([frozenset()], True)
    present = [index for index in range(graph.n) if index not in absent]
    # A data symbol, and every parity that covers it.
    found = {frozenset([i, *graph.covering[i]]).difference(absent) for i in range(graph.k)}
    found.add(frozenset(present[graph.k - 1 :]))
    random = np.random.default_rng(0)
    rounds = min(_MOST_ROUNDS, int(_SEARCH_WORK / (graph.k * len(present) * (graph.k + 200))))
    for _ in range(rounds):
        found.update(_codewords(graph, random.permutation(present).tolist()))
    ranked = sorted(found, key=lambda shards: (len(shards), sorted(shards)))
    while len(ranked[0]) > 1:
        size = len(ranked[0]) - 1
        unknowns = min(graph.k, len(absent) + size)
        cost = 50 * graph.n + 10 * graph.m * graph.code.degree + unknowns**3 // 8 + 5000
        if comb(len(present), size) * cost > _PROOF_WORK:
            return FatalSets(ranked, False)
        if (smaller := _any_fatal(graph, absent, present, size)) is None:
            break
        ranked = [smaller, *(shards for shards in ranked if not shards > smaller)]
    return FatalSets(ranked, True)


def _codewords(graph: Graph, order: list[int]) -> list[frozenset[int]]:
    """Reduce the generator with its columns in this order. Each row is then a codeword that is
    zero on k - 1 shards, and now and then on many more."""
    matrix = Matrix(graph.field, graph.k, len(order))
    for column, index in enumerate(order):
        for symbol, coefficient in graph.terms(index):
            matrix[symbol, column] = coefficient
    matrix.reduce(len(order))
    shards = np.array(order)
    rows = sorted((np.flatnonzero(matrix.row(row)) for row in range(graph.k)), key=len)
    # Nearly every row is as heavy as counting alone predicts, and tells nothing new.
    light = [row for row in rows[:64] if len(row) <= len(order) - graph.k - 2]
    return [frozenset(shards[row].tolist()) for row in light or rows[:1]]


def _any_fatal(
    graph: Graph, absent: Collection[int], present: list[int], size: int
) -> frozenset[int] | None:
    cases = combinations(present, size)
    while batch := list(islice(cases, 4096)):
        verdicts = graph.survives([*chain(absent, case)] for case in batch)
        if False in verdicts:
            return frozenset(batch[verdicts.index(False)])
    return None
