"""Small sets of further losses that would be fatal.

Such a set is the support, among the shards present, of a nonzero codeword. Finding the lightest
is NP-hard in general, so this searches, and proves its answer only where that is cheap.
"""

from collections.abc import Collection, Iterator
from functools import reduce
from itertools import chain, combinations, islice
from math import comb
from operator import or_
from random import Random
from typing import NamedTuple

import numpy as np

from rfc_cli.code.graph import Graph
from rfc_cli.field.matrix import Matrix

_SEARCH_WORK = 3e9  # element operations in all eliminations together
_PROOF_WORK = 3e9
_CROWDING_WORK = 100_000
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
    # One more member than there are guards, and every sparse parity that covers any of them.
    cores = _crowded(graph, absent) if graph.code.guards else ([i] for i in range(graph.k))
    found = {frozenset(core).union(*(_sparse(graph, i) for i in core)) for core in cores}
    found = {shards.difference(absent) for shards in found}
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


def _sparse(graph: Graph, member: int) -> list[int]:
    return [parity for parity in graph.covering[member] if parity >= graph.members]


def _crowded(graph: Graph, absent: Collection[int]) -> Iterator[list[int]]:
    """Sets of G + 1 members that touch few shards: greedy from many starts, then by swaps."""
    masks = [
        sum(1 << shard for shard in (i, *_sparse(graph, i)) if shard not in absent)
        for i in range(graph.members)
    ]
    size, random = graph.code.guards + 1, Random(0)
    order = list(range(graph.members))

    def best_addition(core: list[int]) -> int:
        union, taken = reduce(or_, map(masks.__getitem__, core), 0), set(core)
        random.shuffle(order)
        return min(
            (i for i in order if i not in taken), key=lambda i: (union | masks[i]).bit_count()
        )

    for _ in range(max(1, min(60, _CROWDING_WORK // (size * graph.members)))):
        core = [random.choice(order)]
        while len(core) < size:
            core.append(best_addition(core))
        for _ in range(2 * size):
            core = [*core[1:], best_addition(core[1:])]
        yield core


def _codewords(graph: Graph, order: list[int]) -> list[frozenset[int]]:
    """Reduce the generator with its columns in this order. Each row is then a codeword that is
    zero on k - 1 shards, and now and then on many more. The guards' checks come first, so that
    the later rows satisfy them."""
    guards = graph.code.guards
    checks = (zip(*graph.check(i), strict=True) for i in range(graph.k, graph.members))
    matrix = Matrix(graph.field, graph.members, guards + len(order))
    for column, terms in enumerate(chain(checks, map(graph.terms, order))):
        for symbol, coefficient in terms:
            matrix[symbol, column] = coefficient
    matrix.reduce(guards + len(order))
    shards, words = np.array(order), map(matrix.row, range(guards, graph.members))
    rows = sorted((np.flatnonzero(word[guards:]) for word in words), key=len)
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
