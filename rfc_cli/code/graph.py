"""A code cut off at m parities: which parity covers which data symbol."""

from collections.abc import Collection, Iterable
from functools import cached_property

from rfc_cli.code.construction import Fountain, Parity
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.program import Outcome
from rfc_cli.field.scalar import FIELDS


class Graph:
    """Symbols 0 to k-1 are data, and k to n-1 parities. Parities are generated when needed."""

    def __init__(self, code: Fountain, m: int) -> None:
        self.code = code
        self.field = FIELDS[code.field.order.bit_length() - 1]
        self.k = code.k
        self.m = m
        self.n = code.k + m
        self._parities: dict[int, Parity] = {}

    def parity(self, index: int) -> Parity:
        if index not in self._parities:
            self._parities[index] = self.code.parity(index - self.k)
        return self._parities[index]

    @cached_property
    def covering(self) -> list[list[int]]:
        """For each data symbol, the parities that have it in their support."""
        covering: list[list[int]] = [[] for _ in range(self.k)]
        for index in range(self.k, self.n):
            for member in self.parity(index).support:
                covering[member].append(index)
        return covering

    @cached_property
    def packed(self) -> bytes:
        return self.code.packed(self.m)

    def uncovered(self) -> list[int]:
        return [i for i, parities in enumerate(self.covering) if not parities]

    def terms(self, index: int) -> Iterable[tuple[int, int]]:
        """The data symbols in any symbol, with their coefficients: its column of the generator."""
        return zip(*self.parity(index), strict=True) if index >= self.k else [(index, 1)]

    def group(self, index: int, parity: int) -> tuple[int, ...]:
        """The helpers of a symbol in this parity's local group, ascending."""
        return tuple(i for i in (*self.parity(parity).support, parity) if i != index)

    def largest_repair(self) -> int:
        """The most helpers that any one covered symbol needs: the code's locality."""
        # A data symbol's helpers are as many as the support of the parity that it leans on.
        return max(len(self.parity(index).support) for index in range(self.k, self.n))

    def survives(self, losses: Iterable[Collection[int]]) -> list[bool]:
        """For each set of lost symbols, whether the others have rank k."""
        alive = bytearray()
        for lost in losses:
            flags = bytearray(b"\1" * self.n)
            for index in lost:
                flags[index] = 0
            alive += flags
        outcomes = active_kernel().classify(self.field, self.packed, self.k, bytes(alive))
        return [outcome == Outcome.DECODABLE for outcome in outcomes]


def disjoint_groups(groups: Iterable[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Groups that share no helper, chosen greedily from the smallest."""
    chosen, taken = [], set[int]()
    for group in sorted(groups, key=len):
        if taken.isdisjoint(group):
            chosen.append(group)
            taken.update(group)
    return chosen
