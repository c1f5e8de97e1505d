"""Fields from galois. It takes seconds to import, so only simulations and the self-test do."""

from typing import Any

import galois
import numpy as np

from rfc_cli.field.trials import Elements


class GaloisField:
    """Any field, on plain integer arrays."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.array: Any = galois.GF(order)
        self.dtype: np.dtype[Any] = np.dtype(self.array.dtypes[0])

    def cauchy(self, x: int, y: int) -> int:
        return int((self.array(x) - self.array(y)) ** -1)

    def multiply(self, a: Elements, b: Elements) -> Elements:
        return np.asarray(self.array(a) * self.array(b), self.dtype)

    def divide(self, a: Elements, b: Elements) -> Elements:
        return np.asarray(self.array(a) / self.array(b), self.dtype)

    def subtract(self, a: Elements, b: Elements) -> Elements:
        return np.asarray(self.array(a) - self.array(b), self.dtype)
