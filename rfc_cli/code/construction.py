"""The four constructions. Parity j is a pure function of the code and j, never of m."""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from blake3 import blake3

from rfc_cli.field.scalar import CoefficientField
from rfc_cli.field.small import multiply_add

CONSTRUCTIONS = ("paper", "balanced", "disjoint", "guarded")


class Parity(NamedTuple):
    """The members that a parity combines, ascending, and their nonzero coefficients."""

    support: tuple[int, ...]
    coefficients: tuple[int, ...]

    def including(self, guard: int) -> "Parity":
        """A guard's terms and the guard itself, which sum to zero."""
        return Parity((*self.support, guard), (*self.coefficients, 1))


@dataclass(frozen=True)
class Fountain:
    """An endless sequence of parities over k data symbols. Parity j is symbol k + j.

    The first `guards` parities sum all the data. Data and guards are the members: the symbols that
    a support may name.
    """

    construction: str
    k: int
    degree: int
    seed: int
    field: CoefficientField
    guards: int = 0

    @property
    def members(self) -> int:
        return self.k + self.guards

    @property
    def groups(self) -> int:
        """Parities in a round."""
        return -(-self.members // self.degree)

    def parity(self, j: int) -> Parity:
        if self.construction == "paper":
            return self._paper(j)
        if j < self.guards:
            return Parity(tuple(range(self.k)), self._coefficients(j, self.k))
        round_, group = divmod(j - self.guards, self.groups)
        support = _round(self, round_)[group]
        return Parity(support, self._coefficients(j, len(support)))

    def check(self, j: int) -> Parity:
        """Parity j as an equation in the members."""
        return self.parity(j).including(self.k + j) if j < self.guards else self.parity(j)

    def _paper(self, j: int) -> Parity:
        draws = _draw(self.seed, b"p", j, 2 * self.degree)
        order = self.field.order
        picks = {a % self.k: b % order for a, b in zip(draws[::2], draws[1::2], strict=True)}
        support = tuple(sorted(i for i in picks if picks[i]))
        return Parity(support, tuple(picks[i] for i in support))

    def _coefficients(self, j: int, count: int) -> tuple[int, ...]:
        order = self.field.order
        if (j < self.guards if self.guards else self.groups == 1) and self.k + j < order:
            return tuple(self.field.cauchy(self.k + j, i) for i in range(self.k))
        # Scaling a symbol changes no rank. So the first round, and the first term of every
        # parity, can be all ones at no cost in strength, and a one needs no multiplication.
        if 0 <= j - self.guards < self.groups:
            return (1,) * count
        return (1, *[1 + draw % (order - 1) for draw in _draw(self.seed, b"c", j, count - 1)])


def _draw(seed: int, purpose: bytes, number: int, count: int) -> tuple[int, ...]:
    """64-bit words from BLAKE3's output stream, which no release of anything will change."""
    stream = blake3(b"rfc1" + purpose + struct.pack("<QQ", seed, number)).digest(8 * count)
    return struct.unpack(f"<{count}Q", stream)


@lru_cache(maxsize=64)
def _round(code: Fountain, number: int) -> list[tuple[int, ...]]:
    """The supports of one round: a partition of the members."""
    k, g = code.members, code.groups
    if code.construction == "disjoint" and number < g:
        lines: list[list[int]] = [[] for _ in range(g)]
        for i in range(k):
            lines[multiply_add(g, number, *divmod(i, g))].append(i)
        return [tuple(line) for line in lines]
    order = sorted(range(k), key=_draw(code.seed, b"r", number, k).__getitem__)
    return [tuple(sorted(order[group::g])) for group in range(g)]
