"""Rank tests in NumPy over any field, many trials at a time."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rfc_cli.field.program import Outcome, Step

Elements = NDArray[Any]
_BATCH_ELEMENTS = 1 << 20


class Arithmetic(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]: ...

    def multiply(self, a: Elements, b: Elements) -> Elements: ...

    def divide(self, a: Elements, b: Elements) -> Elements: ...

    def subtract(self, a: Elements, b: Elements) -> Elements: ...


def classify_trials(field: Arithmetic, parities: Sequence[Step], k: int, alive: bytes) -> bytes:
    """An `Outcome` for each trial. `alive` has one flag a symbol, trial after trial."""
    matrix = np.zeros((len(parities), k), field.dtype)
    for row, parity in zip(matrix, parities, strict=True):
        row[list(parity.inputs)] = list(parity.factors)
    flags = np.frombuffer(alive, np.uint8).reshape(-1, k + len(parities)) != 0
    batch = max(1, _BATCH_ELEMENTS // max(matrix.size, 1))
    outcomes = bytearray()
    for at in range(0, len(flags), batch):
        systems = [matrix[trial[k:]][:, ~trial[:k]] for trial in flags[at : at + batch]]
        for system, rank in zip(systems, _ranks(field, systems), strict=True):
            outcomes.append(Outcome.DECODABLE if rank == system.shape[1] else _cause(system))
    return bytes(outcomes)


def _ranks(field: Arithmetic, systems: list[Elements]) -> Elements:
    """Eliminate in all systems at once, padded with zeros to one shape."""
    rows, columns = (max(1, *(s.shape[axis] for s in systems)) for axis in (0, 1))
    stack = np.zeros((len(systems), rows, columns), field.dtype)
    for layer, system in zip(stack, systems, strict=True):
        layer[: system.shape[0], : system.shape[1]] = system
    ranks = np.zeros(len(systems), int)
    for _ in range(columns):
        leads = stack[:, :, :1]
        pivots = stack[np.arange(len(stack)), (leads[:, :, 0] != 0).argmax(axis=1), None]
        found = pivots[:, :, :1] != 0
        ranks += found[:, 0, 0]
        if stack.shape[2] > 1:
            scaled = field.divide(pivots[:, :, 1:], np.where(found, pivots[:, :, :1], 1))
            # The pivot row cancels itself, so it is never chosen again.
            stack = field.subtract(stack[:, :, 1:], field.multiply(leads, scaled))
    return ranks


def _cause(system: Elements) -> Outcome:
    if not system.any(axis=0).all():
        return Outcome.UNCOVERED
    neighbours = [np.flatnonzero(column).tolist() for column in system.T]
    return Outcome.UNLUCKY if _has_matching(neighbours) else Outcome.NO_MATCHING


def _has_matching(neighbours: list[list[int]]) -> bool:
    """Whether every unknown can have an equation of its own, by breadth-first augmenting."""
    owner: dict[int, int] = {}
    owned: dict[int, int] = {}
    for start in range(len(neighbours)):
        reached_from: dict[int, int] = {}
        queue, free = [start], None
        for unknown in queue:
            fresh = [e for e in neighbours[unknown] if e not in reached_from]
            reached_from.update(dict.fromkeys(fresh, unknown))
            free = next((e for e in fresh if e not in owner), None)
            if free is not None:
                break
            queue.extend(owner[e] for e in fresh)
        if free is None:
            return False
        while free is not None:
            unknown = owner[free] = reached_from[free]
            previous, owned[unknown] = owned.get(unknown), free
            free = previous
    return True
