"""Given the symbols that are lost and those that are wanted, the steps that produce them.

Local groups come first, then chains of them (peeling), and elimination only for what is left.
The unknowns are the lost members, and a guard's check is of use even if the guard is lost.
Steps work on slots: symbol i lives in slot i, and elimination borrows slots from n upwards.
"""

from collections import Counter
from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

from rfc_cli.code.graph import Graph
from rfc_cli.field.matrix import Matrix
from rfc_cli.field.program import Step, pack


@dataclass(frozen=True, eq=False)
class Plan:
    reads: tuple[int, ...]
    """Symbols that must be in their slots before the steps run, ascending."""
    steps: tuple[Step, ...]
    rebuilt: tuple[int, ...]
    """Symbols that the steps produce, wanted or needed on the way, ascending."""
    unsolved: frozenset[int]
    """Wanted symbols that the survivors do not determine."""

    @cached_property
    def program(self) -> bytes:
        return pack(self.steps)

    @cached_property
    def _sources(self) -> dict[int, frozenset[int]]:
        sources = {index: frozenset([index]) for index in self.reads}
        for step in self.steps:
            feeding = frozenset[int]().union(*(sources[i] for i in step.inputs))
            sources.update(dict.fromkeys(step.outputs, feeding))
        return sources

    @cached_property
    def local(self) -> frozenset[int]:
        """The rebuilt symbols that come straight from one whole local group."""
        reads = set(self.reads)
        direct = (step.outputs for step in self.steps if reads.issuperset(step.inputs))
        return frozenset(chain.from_iterable(direct)).intersection(self.rebuilt)

    def helpers(self, index: int) -> frozenset[int]:
        """The symbols that are read to rebuild this one."""
        return self._sources[index]


def slots_needed(graph: Graph) -> int:
    return graph.n + min(graph.members, graph.m)


def make_plan(graph: Graph, lost: AbstractSet[int], want: AbstractSet[int]) -> Plan:
    unknown = {i for i in lost if i < graph.members}
    parities = sorted(i for i in want & lost if i >= graph.members)
    gone = lost - unknown  # the parities whose checks cannot be used
    needed = unknown & {*want, *(i for p in parities for i in graph.parity(p).support)}
    steps = _peel(graph, gone, want, unknown, needed) if needed else []
    if needed & unknown:
        steps += _eliminate(graph, gone, unknown, sorted(needed & unknown))
    solvable = [p for p in parities if unknown.isdisjoint(graph.parity(p).support)]
    steps += _encode(graph, solvable)
    unsolved = frozenset(unknown & want).union(parities).difference(solvable)

    # Walk back from what is wanted, and keep only the steps that lead to it.
    required, kept = set(want - unsolved), []
    for step in reversed(steps):
        if not required.isdisjoint(step.outputs):
            required.update(step.inputs)
            kept.append(step)
    made = {slot for step in kept for slot in step.outputs}
    return Plan(
        reads=tuple(sorted(required - made)),
        steps=tuple(reversed(kept)),
        rebuilt=tuple(sorted(slot for slot in made if slot < graph.n)),
        unsolved=unsolved,
    )


def _encode(graph: Graph, parities: Sequence[int]) -> list[Step]:
    """Parities with one support share a step, which the kernel runs several outputs a pass."""
    steps = []
    for support, run in groupby(parities, key=lambda p: graph.parity(p).support):
        outputs = tuple(run)
        factors = [c for p in outputs for c in graph.parity(p).coefficients]
        steps.append(Step(outputs, support, factors))
    return steps


def _peel(
    graph: Graph,
    gone: AbstractSet[int],
    want: AbstractSet[int],
    unknown: set[int],
    needed: set[int],
) -> list[Step]:
    """Solve groups with one unknown, in waves, removing each solved symbol from `unknown`."""
    gaps = Counter(p for i in unknown for p in graph.covering[i] if p not in gone)
    steps = []

    def extra_reads(parity: int) -> int:
        return sum(i not in want for i in (parity, *graph.parity(parity).support))

    def cost(parity: int) -> tuple[bool, int]:
        return parity < graph.members, extra_reads(parity)

    while not needed.isdisjoint(unknown):
        wave = {
            target: min(ready, key=cost)
            for target in sorted(unknown)
            if (ready := [p for p in graph.covering[target] if gaps[p] == 1])
        }
        if not wave:
            break
        steps += _encode(graph, [target for target, parity in wave.items() if target == parity])
        for target, parity in wave.items():
            if target != parity:
                terms = dict(zip(*graph.parity(parity), strict=True)) | {parity: 1}
                own = terms.pop(target)
                factors = [graph.field.divide(c, own) for c in terms.values()]
                steps.append(Step((target,), tuple(terms), factors))
            unknown.remove(target)
            gaps.subtract(p for p in graph.covering[target] if p not in gone)
    return steps


def _eliminate(
    graph: Graph, gone: AbstractSet[int], unknown: set[int], targets: list[int]
) -> list[Step]:
    """Solve for the targets that the equations determine, removing them from `unknown`.

    A sparse step for each equation takes the known symbols out of its parity, and one dense
    step combines those remainders. That costs e·d + e² row operations, not e·k. Guards come last,
    so that they are used only if the sparse equations fall short.
    """
    touching = {p for i in unknown for p in graph.covering[i] if p not in gone}
    equations = sorted(touching, key=lambda p: (p < graph.members, p))
    count = len(unknown) + 32  # a few spare equations nearly always reach full rank
    while True:
        chosen, recipes = _combinations(graph, equations[:count], sorted(unknown), targets)
        if len(recipes) == len(targets) or count >= len(equations):
            break
        count *= 2
    used = [c for c in range(len(chosen)) if any(recipe[c] for recipe in recipes.values())]
    steps = []
    for column in used:
        parity = chosen[column]
        terms = chain([(parity, 1)], zip(*graph.parity(parity), strict=True))
        known = {i: c for i, c in terms if i not in unknown}
        steps.append(Step((graph.n + column,), tuple(known), tuple(known.values())))
    factors = [recipe[c] for recipe in recipes.values() for c in used]
    steps.append(Step(tuple(recipes), [graph.n + c for c in used], factors))
    unknown.difference_update(recipes)
    return steps


def _combinations(
    graph: Graph, equations: list[int], unknown: list[int], targets: list[int]
) -> tuple[list[int], dict[int, Sequence[int]]]:
    """Independent equations, and for each solvable target the factors that isolate it."""
    row = {symbol: at for at, symbol in enumerate(unknown)}
    matrix = Matrix(graph.field, len(unknown), len(equations) + len(targets))
    for column, parity in enumerate(equations):
        for symbol, coefficient in zip(*graph.check(parity), strict=True):
            if symbol in row:
                matrix[row[symbol], column] = coefficient
    for column, target in enumerate(targets, len(equations)):
        matrix[row[target], column] = 1
    pivots = matrix.reduce(len(equations))
    columns = {target: matrix.column(at) for at, target in enumerate(targets, len(equations))}
    recipes = {target: cells for target, cells in columns.items() if not any(cells[len(pivots) :])}
    return [equations[pivot] for pivot in pivots], recipes


def shortfall(graph: Graph, lost: AbstractSet[int]) -> tuple[int, list[int]]:
    """How far the survivors' rank is below k, and the lost symbols that would each raise it."""
    unknown = {i: at for at, i in enumerate(sorted(i for i in lost if i < graph.members))}
    touching = {p for i in unknown for p in graph.covering[i]}
    usable = sorted(p for p in touching if p < graph.members or p not in lost)
    absent = [*touching.difference(usable), *unknown]
    columns = [*(zip(*graph.check(p), strict=True) for p in usable), *map(graph.terms, absent)]
    matrix = Matrix(graph.field, len(unknown), len(columns))
    for column, terms in enumerate(columns):
        for member, coefficient in terms:
            if member in unknown:
                matrix[unknown[member], column] = coefficient
    rank = len(matrix.reduce(len(usable)))
    helpful = [s for at, s in enumerate(absent, len(usable)) if any(matrix.column(at)[rank:])]
    return len(unknown) - rank, sorted(helpful)
