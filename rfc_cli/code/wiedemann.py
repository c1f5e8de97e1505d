"""Wiedemann's solver: only sparse products, so memory stays in proportion to the equations.

For A x = b with A tall, it solves B x = y, where B = D2 Aᵀ D1 A is square and D1 and D2 are random
diagonals. Berlekamp-Massey finds a polynomial f that annihilates y under B, and f gives x as a
sum of powers of B applied to y.

A solution alone does not show that it is the only one. So a secret random vector is encoded beside
the data and solved for with it. Were the rank short, no solver could find the secret again but by
a chance of 2^-128.
"""

from collections.abc import Sequence

import numpy as np

from rfc_cli.code.construction import Parity
from rfc_cli.errors import RfcError
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.program import Step, pack
from rfc_cli.field.scalar import BinaryField
from rfc_cli.field.twin import Elements, array_field

_SECRET = 16  # bytes
_NARROW = 64  # bytes in a row that the kernels handle in one go
_QUIET = 24  # correct predictions in a row after which a recurrence is believed
_PRECONDITIONERS = 12
_PASSES = 8


def solve(
    field: BinaryField, equations: Sequence[Parity], unknowns: int, right: Elements
) -> Elements | None:
    """The x with A x = `right`, a row a symbol, or None if A's rank is short.

    The caller checks x against equations that might contradict one another.
    """
    random = np.random.default_rng()
    arithmetic = array_field(field.bits)
    secret = random.integers(field.order, size=(unknowns, _SECRET // field.width))
    secret = secret.astype(arithmetic.dtype)
    forward = _Sparse(field, equations, unknowns)
    right = np.hstack([forward.times(secret), right])
    columns = secret.shape[1]
    for _ in range(_PRECONDITIONERS):
        backward = _backward(field, equations, unknowns, random)
        x = _solve_square(forward, backward, backward.times(right), random)
        if x is None:
            continue
        if np.array_equal(x[:, :columns], secret):
            return x[:, columns:]
        if np.array_equal(forward.times(x[:, :columns]), right[:, :columns]):
            return None  # two different vectors with one image: a proof
    raise RfcError("Wiedemann's solver did not converge", "Use elimination, or the 16-bit field.")


class _Sparse:
    """A sparse matrix, applied by the kernel."""

    def __init__(self, field: BinaryField, rows: Sequence[Parity], columns: int) -> None:
        self.field = field
        self.rows = rows
        self.columns = columns
        self._program = self.program(0, columns)

    def program(self, inputs_at: int, outputs_at: int) -> bytes:
        return pack(
            Step((slot,), [inputs_at + i for i in row.support], row.coefficients)
            for slot, row in enumerate(self.rows, outputs_at)
        )

    def times(self, vectors: Elements) -> Elements:
        table = _table(self.columns + len(self.rows), vectors)
        _run(self.field, self._program, table)
        return table[self.columns :, : vectors.shape[1]]


def _table(rows: int, top: Elements) -> Elements:
    width = -(-top.shape[1] * top.itemsize // _NARROW) * _NARROW // top.itemsize
    table = np.zeros((rows, width), top.dtype)
    table[: len(top), : top.shape[1]] = top
    return table


def _run(field: BinaryField, program: bytes, table: Elements) -> None:
    stride = table.strides[0]
    active_kernel().run(field, program, table.data.cast("B"), stride, stride)


def _backward(
    field: BinaryField, equations: Sequence[Parity], unknowns: int, random: np.random.Generator
) -> _Sparse:
    """D2 Aᵀ D1, with new diagonals."""
    arithmetic = array_field(field.bits)
    first = random.integers(1, field.order, size=len(equations)).tolist()
    second = random.integers(1, field.order, size=unknowns)
    columns: list[dict[int, int]] = [{} for _ in range(unknowns)]
    for row, equation in enumerate(equations):
        for unknown, coefficient in zip(*equation, strict=True):
            columns[unknown][row] = coefficient
    rows = []
    for column, scale in zip(columns, second, strict=True):
        pairs = np.array([[*column.values()], [first[row] for row in column]], int)
        scaled = arithmetic.multiply(*pairs)
        rows.append(Parity(tuple(column), tuple(arithmetic.multiply(scaled, int(scale)).tolist())))
    return _Sparse(field, rows, len(equations))


def _solve_square(
    forward: _Sparse, backward: _Sparse, y: Elements, random: np.random.Generator
) -> Elements | None:
    """One pass can miss factors of the polynomial. Solving for what remains picks them up."""
    field, size = forward.field, forward.columns
    arithmetic = array_field(field.bits)
    # Rows 0 to size become B times them.
    step = forward.program(0, size) + backward.program(size, 0)
    slots = size + len(forward.rows)
    x, residue = np.zeros_like(y), y
    for _ in range(_PASSES):
        mixed = arithmetic.multiply(residue, random.integers(field.order, size=(y.shape[1],)))
        start = np.bitwise_xor.reduce(mixed, axis=1, keepdims=True)
        recurrence = _recurrence(field, step, _table(slots, start), size, random)
        if not recurrence[-1]:
            return None  # B is singular on y
        # With c(B) y = 0 and c's constant term last, x is the other terms over it, one power down.
        table = _table(slots, residue)
        total = np.zeros((2, table[:size].size), table.dtype)
        for factor in arithmetic.divide(recurrence[-2::-1], recurrence[-1]).tolist():
            total[1] = table[:size].ravel()
            _run(field, pack([Step((0,), (0, 1), (1, factor))]), total)
            _run(field, step, table)
        x ^= total[0].reshape(size, -1)[:, : y.shape[1]]
        residue = y ^ backward.times(forward.times(x))
        if not residue.any():
            return x
    return None


def _recurrence(
    field: BinaryField, step: bytes, table: Elements, size: int, random: np.random.Generator
) -> Elements:
    """Berlekamp-Massey on u·Bⁱv for a random u: the shortest c with Σ c[j] s[i-j] = 0, c[0] = 1."""
    arithmetic = array_field(field.bits)
    u = random.integers(field.order, size=size)
    most = 2 * size + _QUIET
    sequence, current = np.zeros(most, table.dtype), np.zeros(most + 1, table.dtype)
    current[0] = 1
    previous, last_error = current[:1].copy(), 1
    length, shift = 0, 1
    for i in range(most):
        sequence[i] = np.bitwise_xor.reduce(arithmetic.multiply(u, table[:size, 0]))
        recent = sequence[i - length : i + 1][::-1]
        if error := int(np.bitwise_xor.reduce(arithmetic.multiply(current[: length + 1], recent))):
            before = current[: length + 1].copy()
            scale = field.divide(error, last_error)
            current[shift : shift + len(previous)] ^= arithmetic.multiply(previous, scale)
            if 2 * length <= i:
                length, previous, last_error, shift = i + 1 - length, before, error, 0
        shift += 1
        if i + 1 >= 2 * length + _QUIET:
            break
        _run(field, step, table)
    return current[: length + 1]
