"""The choice of kernel, and the three things that every kernel does."""

import os
from functools import cache
from typing import NamedTuple, Protocol

from rfc_cli.errors import UsageError
from rfc_cli.field.scalar import BinaryField


class _Backend(Protocol):
    def run(
        self, kernel: str, bits: int, program: bytes, rows: memoryview, stride: int, length: int, /
    ) -> None: ...

    def reduce(
        self, kernel: str, bits: int, matrix: memoryview, stride: int, columns: int, /
    ) -> list[int]: ...

    def classify(
        self, kernel: str, bits: int, parities: bytes, k: int, alive: bytes, /
    ) -> bytes: ...


class Kernel(NamedTuple):
    name: str

    def run(
        self, field: BinaryField, program: bytes, rows: memoryview, stride: int, length: int
    ) -> None:
        """Run packed steps over the first `length` bytes of rows that lie `stride` apart."""
        self._backend().run(self.name, field.bits, program, rows, stride, length)

    def reduce(
        self, field: BinaryField, matrix: memoryview, stride: int, columns: int
    ) -> list[int]:
        """Reduce to row echelon form in place, with pivots among the first `columns` columns.

        Returns the pivot column of each of the leading rows.
        """
        return self._backend().reduce(self.name, field.bits, matrix, stride, columns)

    def classify(self, field: BinaryField, parities: bytes, k: int, alive: bytes) -> bytes:
        """An `Outcome` for each trial. `alive` has one flag a symbol, trial after trial."""
        return self._backend().classify(self.name, field.bits, parities, k, alive)

    def _backend(self) -> _Backend:
        # Importing NumPy takes as long as a whole repair, so only its own kernel pays for it.
        if self.name == "numpy":
            from rfc_cli.field import twin

            return twin
        from rfc_cli.field import _native

        return _native


@cache
def available_kernels() -> tuple[str, ...]:
    """The kernels that run on this machine, fastest first."""
    try:
        from rfc_cli.field import _native
    except ImportError:
        return ("numpy",)
    return (*_native.kernels(), "numpy")


def active_kernel() -> Kernel:
    """The kernel that RFC_KERNEL names, or else the fastest."""
    names = available_kernels()
    name = os.environ.get("RFC_KERNEL", "").strip().lower() or names[0]
    if name not in names:
        raise UsageError(
            f"RFC_KERNEL={name} is not a kernel that runs here",
            f"Unset it, or choose from: {', '.join(names)}.",
        )
    return Kernel(name)
