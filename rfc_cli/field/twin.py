"""The kernel in NumPy, for machines with no compiler. It mirrors the C module's functions."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfc_cli.field.program import unpack
from rfc_cli.field.scalar import FIELDS
from rfc_cli.field.trials import classify_trials

Elements = NDArray[Any]


class ArrayField:
    """Element-wise arithmetic in a binary field, through logarithms."""

    def __init__(self, bits: int) -> None:
        logs, powers = FIELDS[bits].tables
        self.dtype = np.dtype(f"<u{bits // 8}")
        self._cycle = len(logs) - 1
        # Zero gets a logarithm so large that any sum with it lands in a run of zeros.
        self._logs = np.array([len(powers), *logs[1:]], np.int32)
        self._powers = np.array(powers + [0] * (len(powers) + 1), self.dtype)

    def multiply(self, a: Elements | int, b: Elements | int) -> Elements:
        product: Elements = self._powers.take(self._logs.take(a) + self._logs.take(b))
        return product

    def divide(self, a: Elements | int, b: Elements | int) -> Elements:
        return self.multiply(a, self._powers.take(self._cycle - self._logs.take(b)))

    def subtract(self, a: Elements, b: Elements) -> Elements:
        difference: Elements = a ^ b
        return difference


@cache
def array_field(bits: int) -> ArrayField:
    return ArrayField(bits)


def run(_: str, bits: int, program: bytes, rows: memoryview, stride: int, length: int) -> None:
    field = array_field(bits)
    width = field.dtype.itemsize
    shape = ((len(rows) - length) // stride + 1, length // width)
    table: Elements = np.ndarray(shape, field.dtype, rows, strides=(stride, width))
    batch = max(1, 65536 // max(length, 1))  # rows at a time, so temporaries stay in the cache
    for step in unpack(program):
        inputs = np.array(step.inputs, np.intp)
        factors = np.array(step.factors, np.intp).reshape(len(step.outputs), len(inputs), 1)
        for output, row in zip(step.outputs, factors, strict=True):
            total = np.zeros(shape[1], field.dtype)
            for at in range(0, len(inputs), batch):
                terms = field.multiply(row[at : at + batch], table[inputs[at : at + batch]])
                total ^= np.bitwise_xor.reduce(terms)
            table[output] = total


def reduce(_: str, bits: int, matrix: memoryview, stride: int, columns: int) -> list[int]:
    field = array_field(bits)
    table = np.frombuffer(matrix, field.dtype).reshape(-1, stride // field.dtype.itemsize)
    pivots: list[int] = []
    for column in range(columns):
        rank = len(pivots)
        found = np.flatnonzero(table[rank:, column])
        if not found.size:
            continue
        if found[0]:
            table[rank] ^= table[rank + found[0]]
        pivot = field.divide(table[rank, column:], table[rank, column])
        others = np.flatnonzero(table[:, column])
        table[others, column:] ^= field.multiply(table[others, column, None], pivot)
        table[rank, column:] = pivot
        pivots.append(column)
    return pivots


def classify(_: str, bits: int, parities: bytes, k: int, alive: bytes) -> bytes:
    return classify_trials(array_field(bits), list(unpack(parities)), k, alive)
