"""A code cut off at m parities: which parity covers which symbol."""

from collections.abc import Callable, Collection, Iterable
from functools import cached_property, partial

from rfc_cli.code.construction import Fountain, Parity
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.program import Outcome, Step, pack
from rfc_cli.field.scalar import FIELDS

Classify = Callable[[bytes, int, bytes], bytes]


class RankTest:
    """Gives an `Outcome` for each trial. `alive` has one flag a symbol, trial after trial.

    A guard counts as one more unknown if it is lost, and as an equation that is never lost.
    """

    def __init__(self, code: Fountain, m: int, classify: Classify) -> None:
        self._code, self._n, self._classify = code, code.k + m, classify
        self._checks = pack(Step((0,), *code.check(j)) for j in range(m))

    def __call__(self, alive: bytes) -> bytes:
        members, n = self._code.members, self._n
        if always := b"\1" * self._code.guards:
            trials = (alive[at : at + n] for at in range(0, len(alive), n))
            alive = b"".join(trial[:members] + always + trial[members:] for trial in trials)
        return self._classify(self._checks, members, alive)


class Graph:
    """Symbols 0 to k-1 are data, and k to n-1 parities. Parities are generated when needed."""

    def __init__(self, code: Fountain, m: int) -> None:
        self.code = code
        self.field = FIELDS[code.field.order.bit_length() - 1]
        self.k = code.k
        self.members = code.members
        """Data and guards. Each parity, with its support, is a check: a sum that gives zero."""
        self.m = m
        self.n = code.k + m
        self._parities: dict[int, Parity] = {}

    def parity(self, index: int) -> Parity:
        if index not in self._parities:
            self._parities[index] = self.code.parity(index - self.k)
        return self._parities[index]

    @cached_property
    def covering(self) -> list[list[int]]:
        """For each member, the parities whose check it is in. A guard is in its own."""
        covering: list[list[int]] = [[] for _ in range(self.members)]
        for index in range(self.k, self.n):
            for member in self.check(index).support:
                covering[member].append(index)
        return covering

    def check(self, index: int) -> Parity:
        return self.parity(index).including(index) if index < self.members else self.parity(index)

    @cached_property
    def rank_test(self) -> RankTest:
        return RankTest(self.code, self.m, partial(active_kernel().classify, self.field))

    def uncovered(self) -> list[int]:
        return [i for i, parities in enumerate(self.covering) if not parities]

    def terms(self, index: int) -> Iterable[tuple[int, int]]:
        """The members in any symbol, with their coefficients."""
        return zip(*self.parity(index), strict=True) if index >= self.members else [(index, 1)]

    def group(self, index: int, parity: int) -> tuple[int, ...]:
        """The helpers of a symbol in this parity's local group, ascending."""
        return tuple(i for i in (*self.parity(parity).support, parity) if i != index)

    def largest_repair(self) -> int:
        """The most helpers that any one covered symbol needs: the code's locality."""
        # A data symbol's helpers are as many as the support of the parity that it leans on.
        sizes = [len(self.parity(index).support) for index in range(self.members, self.n)]
        if self.code.guards and len(sizes) < self.code.groups:  # some have only a guard to lean on
            sizes.append(self.k)
        return max(sizes)

    def survives(self, losses: Iterable[Collection[int]]) -> list[bool]:
        """For each set of lost symbols, whether the others have rank k."""
        alive = bytearray()
        for lost in losses:
            flags = bytearray(b"\1" * self.n)
            for index in lost:
                flags[index] = 0
            alive += flags
        return [outcome == Outcome.DECODABLE for outcome in self.rank_test(bytes(alive))]


def disjoint_groups(groups: Iterable[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Groups that share no helper, chosen greedily from the smallest."""
    chosen, taken = [], set[int]()
    for group in sorted(groups, key=len):
        if taken.isdisjoint(group):
            chosen.append(group)
            taken.update(group)
    return chosen
