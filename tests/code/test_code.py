"""The constructions and the planner."""

import random
from collections import Counter
from itertools import combinations

import galois
import numpy as np
import pytest

from rfc_cli.code.graph import Graph
from rfc_cli.code.planner import make_plan, shortfall, slots_needed
from rfc_cli.code.shape import default_degree, make_fountain
from rfc_cli.errors import UsageError
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.scalar import FIELDS, GF8
from rfc_cli.field.small import multiply_add
from tests.support import oracle


def graph_of(construction, k, m, degree=None, seed=0, bits=8):
    return Graph(make_fountain(construction, k, m, degree, seed, FIELDS[bits]), m)


def rows_of(graph):
    parities = [graph.parity(index)._asdict() for index in range(graph.k, graph.n)]
    return oracle.generator(graph.k, parities, graph.field.bits)


@pytest.mark.parametrize(
    ("k", "m", "degree"), [(100, 50, 20), (100, 12, 34), (100, 3, 100), (4, 2, 4), (1, 9, 1)]
)
def test_the_default_degree(k, m, degree):
    assert default_degree("balanced", k, m) == degree


@pytest.mark.parametrize("k", [1, 2, 7, 30, 97, 100, 1000, 4096])
@pytest.mark.parametrize("m", [1, 3, 4, 7, 11, 50])
def test_the_default_covers_each_data_symbol_four_times_or_by_every_parity(k, m):
    assert min(map(len, graph_of("balanced", k, m).covering)) >= min(m, 4)


@pytest.mark.parametrize(("k", "degree"), [(100, 20), (97, 13), (10, 9)])
def test_a_balanced_round_is_a_partition_into_near_equal_groups(k, degree):
    code = make_fountain("balanced", k, 1, degree, 5, GF8)
    for first in range(0, 4 * code.groups, code.groups):
        parities = [code.parity(first + j) for j in range(code.groups)]
        sizes = [len(parity.support) for parity in parities]
        assert sorted(i for parity in parities for i in parity.support) == list(range(k))
        assert max(sizes) <= min(degree, min(sizes) + 1)
        assert all(all(parity.coefficients) for parity in parities)


def test_paper_picks_with_replacement_and_drops_zero_coefficients():
    code = make_fountain("paper", 100, 1, 20, 0, GF8)
    parities = [code.parity(j) for j in range(20_000)]
    mean = 100 * (1 - 0.99**20) * 255 / 256
    assert np.mean([len(parity.support) for parity in parities]) == pytest.approx(mean, abs=0.03)
    coefficients = Counter(c for parity in parities for c in parity.coefficients)
    assert sorted(coefficients) == list(range(1, 256))
    assert max(coefficients.values()) < 1.25 * min(coefficients.values())


@pytest.mark.parametrize(("k", "m"), [(4, 2), (10, 4), (1, 3)])
def test_small_default_codes_survive_any_m_losses(k, m):
    graph = graph_of("balanced", k, m)
    assert all(graph.survives(combinations(range(k + m), m)))


@pytest.mark.parametrize("order", [2, 7, 8, 9, 16, 25, 27])
@pytest.mark.slow
def test_small_fields_match_galois(order):
    (prime,), (degree,) = galois.factors(order)
    modulus = {"irreducible_poly": galois.irreducible_poly(prime, degree)} if degree > 1 else {}
    gf = galois.GF(order, compile="python-calculate", **modulus)
    expected = gf.elements[:, None] * gf.elements + gf(order - 1)
    found = [[multiply_add(order, a, b, order - 1) for b in range(order)] for a in range(order)]
    assert found == expected.tolist()


@pytest.mark.parametrize(("k", "degree"), [(121, 11), (64, 8), (78, 9), (48, 3)])
def test_disjoint_groups_of_different_rounds_share_at_most_one_symbol(k, degree):
    code = make_fountain("disjoint", k, 1, degree, 0, GF8)
    groups = [set(code.parity(j).support) for j in range(code.groups**2)]
    assert max(len(a & b) for a, b in combinations(groups, 2)) == 1
    assert code.parity(code.groups**2) == make_fountain("balanced", k, 1, degree, 0, GF8).parity(
        code.groups**2
    )


def test_a_disjoint_shape_that_does_not_fit_names_some_that_do():
    with pytest.raises(UsageError) as refusal:
        make_fountain("disjoint", 100, 50, 20, 0, GF8)
    shapes = [shape.split() for shape in refusal.value.hint.partition(": ")[2][:-1].split("; ")]
    assert len(shapes) == 3
    for _, k, _, degree in shapes:
        assert make_fountain("disjoint", int(k), 1, int(degree), 0, GF8)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("construction", ["paper", "balanced", "disjoint"])
def test_plans_produce_exactly_the_data_that_the_survivors_determine(construction, bits):
    chance = random.Random(bits)
    for seed in range(25):
        graph = graph_of(construction, 15, 12, 3 if construction == "disjoint" else 5, seed, bits)
        rows = rows_of(graph)
        data = np.random.default_rng(seed).integers(2**bits, size=(graph.k, 5))
        symbols = oracle.combine(rows, data, bits).astype(f"<u{bits // 8}")
        lost = set(chance.sample(range(graph.n), chance.randint(1, 15)))
        want = set(chance.sample(range(graph.n), 8))
        plan = make_plan(graph, lost, want)
        assert lost.isdisjoint(plan.reads)
        table = np.full((slots_needed(graph), 5), 77, symbols.dtype)
        table[list(plan.reads)] = symbols[list(plan.reads)]
        active_kernel().run(graph.field, plan.program, table.data.cast("B"), *table.strides[:1] * 2)
        solved = sorted(want - plan.unsolved)
        assert np.array_equal(table[solved], symbols[solved])
        alive = sorted(set(range(graph.n)) - lost)
        rank = oracle.rank(rows, alive)
        raising = [index for index in sorted(lost) if oracle.rank(rows, [*alive, index]) > rank]
        assert shortfall(graph, lost) == (graph.k - rank, raising)
        assert {i for i in plan.unsolved if i < graph.k} == {
            i for i in want if i in raising and i < graph.k
        }


def test_a_broken_group_is_mended_by_peeling_before_any_elimination():
    graph = graph_of("disjoint", 9, 6, 3)
    row, column = (graph.group(0, parity) for parity in graph.covering[0])
    plan = make_plan(graph, {0, row[0], column[0]}, {0})
    assert len(plan.steps) == 2
    assert 0 not in plan.local
    assert all(slot < graph.n for step in plan.steps for slot in step.outputs)


def test_losing_e_data_symbols_costs_e_times_d_plus_e_squared():
    graph = graph_of("balanced", 1000, 500)
    plan = make_plan(graph, set(range(250)), set(range(1000)))
    assert not plan.unsolved
    assert sum(len(step.factors) for step in plan.steps) <= 250 * (graph.code.degree + 250)
