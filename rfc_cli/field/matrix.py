"""A dense matrix in the layout that the kernels reduce."""

import sys
from array import array
from collections.abc import Sequence

from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.scalar import BinaryField


class Matrix:
    """Rows of little-endian elements, padded with zeros to whole vectors."""

    def __init__(self, field: BinaryField, rows: int, columns: int) -> None:
        self.field = field
        self._columns = columns
        self._pitch = (columns // 64 + 1) * 64
        self._cells = array("B" if field.width == 1 else "H", [0]) * (rows * self._pitch)

    def __setitem__(self, at: tuple[int, int], value: int) -> None:
        self._cells[at[0] * self._pitch + at[1]] = value

    def fill(self, row: int, start: int, values: "array[int]") -> None:
        at = row * self._pitch + start
        self._cells[at : at + len(values)] = values

    def row(self, index: int) -> "array[int]":
        return self._cells[index * self._pitch : index * self._pitch + self._columns]

    def column(self, index: int) -> Sequence[int]:
        return self._cells[index :: self._pitch]

    def reduce(self, columns: int) -> list[int]:
        """Reduce in place, with pivots among the first `columns`. Returns the pivot columns."""
        if not self._cells:
            return []
        self._swap_if_big_endian()
        cells = memoryview(self._cells).cast("B")
        pivots = active_kernel().reduce(self.field, cells, self._pitch * self.field.width, columns)
        self._swap_if_big_endian()
        return pivots

    def _swap_if_big_endian(self) -> None:
        if sys.byteorder == "big":
            self._cells.byteswap()
