"""The code on symbols in memory, with no archive around it."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from rfc_cli.code import wiedemann
from rfc_cli.code.construction import Parity
from rfc_cli.code.shape import binary_field, make_fountain
from rfc_cli.errors import UnrecoverableError, UsageError
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.matrix import Matrix
from rfc_cli.field.program import Step, pack
from rfc_cli.field.twin import Elements, array_field

_SPARE_EQUATIONS = 32


class Code:
    """Symbols 0 to k-1 are the data, and every index from k up is a parity.

    A symbol is a bytes object. All have one length, which is even in the 16-bit field. `m` only
    guides the default degree and guards, as it does for an archive.
    """

    def __init__(
        self,
        k: int,
        m: int,
        *,
        degree: int | None = None,
        construction: str = "balanced",
        field: int = 8,
        seed: int = 0,
        guards: int | None = None,
    ) -> None:
        self._field = binary_field(field)
        self._code = make_fountain(construction, k, m, degree, seed, self._field, guards)
        self.k = k
        self.m = m
        self.degree = self._code.degree
        self.guards = self._code.guards

    def parity(self, index: int) -> dict[int, int]:
        """The coefficient of each data symbol or guard in the support of this parity."""
        return dict(zip(*self._terms(index), strict=True))

    def encode(
        self, data: Sequence[bytes], indexes: Iterable[int] | None = None
    ) -> dict[int, bytes]:
        """The symbols with these indexes, by default all k + m."""
        if len(data) != self.k:
            raise UsageError(f"expected {self.k} data symbols, got {len(data)}")
        wanted = list(range(self.k + self.m) if indexes is None else indexes)
        parities = [index for index in wanted if not 0 <= index < self.k]
        members = self._rows(data)
        if guards := [self._code.parity(j) for j in range(self.guards)]:
            members = np.vstack([members, self._sums(members, guards)])
        rows = self._sums(members, [self._terms(index) for index in parities])
        made = dict(zip(parities, rows, strict=True))
        return {i: made[i].tobytes() if i in made else bytes(data[i]) for i in wanted}

    def decode(
        self,
        symbols: Mapping[int, bytes],
        *,
        solver: Literal["elimination", "wiedemann"] = "elimination",
    ) -> list[bytes]:
        """The k data symbols. The answer is checked against every parity that was given.

        Raises UnrecoverableError if the symbols have rank below k, or contradict one another.
        """
        if solver not in ("elimination", "wiedemann"):
            raise UsageError(f"there is no solver '{solver}'", "Choose elimination or wiedemann.")
        if len(symbols) < self.k:
            raise UnrecoverableError(f"{len(symbols)} symbols cannot determine {self.k}")
        rows = dict(zip(symbols, self._rows(list(symbols.values())), strict=True))
        blank = np.zeros_like(next(iter(rows.values())))
        members = range(self._code.members)
        data = np.array([rows.get(index, blank) for index in members])
        parities = [index for index in symbols if index not in members]
        terms = [*map(self._terms, parities), *map(self._code.check, range(self.guards))]
        sums = [*map(rows.__getitem__, parities), *[blank] * self.guards]
        given = np.array(sums, blank.dtype).reshape(-1, len(blank))
        if lost := [index for index in members if index not in symbols]:
            equations = _restricted(terms, lost)
            right = given ^ self._sums(data, terms)
            covered = len({unknown for row in equations for unknown in row.support}) == len(lost)
            solve = self._eliminate if solver == "elimination" else self._iterate
            if not covered or (solution := solve(equations, len(lost), right)) is None:
                raise UnrecoverableError(f"these symbols have rank below k={self.k}")
            data[lost] = solution
        if not np.array_equal(self._sums(data, terms), given):
            raise UnrecoverableError("these symbols contradict one another")
        return [row.tobytes() for row in data[: self.k]]

    def _terms(self, index: int) -> Parity:
        if not self.k <= index < 2**64:
            raise UsageError(f"{index} is not the index of a parity")
        return self._code.parity(index - self.k)

    def _rows(self, symbols: Sequence[bytes]) -> Elements:
        length = len(symbols[0])
        if not length or length % self._field.width or any(len(s) != length for s in symbols):
            raise UsageError("symbols must have one length, of one or more whole field elements")
        dtype = array_field(self._field.bits).dtype
        return np.frombuffer(b"".join(symbols), dtype).reshape(len(symbols), -1)

    def _sums(self, data: Elements, parities: Sequence[Parity]) -> Elements:
        table = np.vstack([data, np.zeros((len(parities), data.shape[1]), data.dtype)])
        program = pack(Step((slot,), *terms) for slot, terms in enumerate(parities, len(data)))
        length = data.shape[1] * data.itemsize
        active_kernel().run(self._field, program, table.data.cast("B"), length, length)
        return table[len(data) :]

    def _iterate(self, equations: list[Parity], unknowns: int, right: Elements) -> Elements | None:
        return wiedemann.solve(self._field, equations, unknowns, right)

    def _eliminate(
        self, equations: list[Parity], unknowns: int, right: Elements
    ) -> Elements | None:
        useful = [at for at, equation in enumerate(equations) if equation.support]
        for count in sorted({min(unknowns + _SPARE_EQUATIONS, len(useful)), len(useful)}):
            matrix = Matrix(self._field, count, unknowns + right.shape[1])
            for row, at in enumerate(useful[:count]):
                for unknown, coefficient in zip(*equations[at], strict=True):
                    matrix[row, unknown] = coefficient
                matrix.fill(row, unknowns, array(right.dtype.char, right[at].tolist()))
            if len(matrix.reduce(unknowns)) == unknowns:
                return np.array(
                    [matrix.row(row)[unknowns:] for row in range(unknowns)], right.dtype
                )
            del matrix  # before the larger one is made
        return None


def _restricted(parities: Sequence[Parity], lost: Sequence[int]) -> list[Parity]:
    """The parities as equations in the lost symbols, which are numbered from 0."""
    column = {symbol: at for at, symbol in enumerate(lost)}
    rows = (
        {column[i]: c for i, c in zip(*terms, strict=True) if i in column} for terms in parities
    )
    return [Parity(tuple(row), tuple(row.values())) for row in rows]
