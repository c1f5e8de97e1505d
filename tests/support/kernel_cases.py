"""Programs for the kernels, with the rows that galois says they should leave."""

from functools import cache

import numpy as np

from rfc_cli.field.program import Step, pack
from tests.support import oracle

LENGTHS = (1, 2, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 129, 255, 256, 257, 2047, 2049, 4099)
SHAPES = ((1, 1), (1, 20), (3, 2), (4, 7), (9, 5), (2, 0))


@cache
def cases(bits):
    """Each is a program, a row's length, an offset, and the rows before and after."""
    random, dtype, made = np.random.default_rng(bits), f"<u{bits // 8}", []
    for elements in LENGTHS:
        for outputs, inputs in SHAPES:
            rows = random.integers(2**bits, size=(inputs + outputs + 1, elements))
            before = rows.astype(dtype).tobytes()
            factors = random.integers(2**bits, size=(outputs, inputs))
            factors[random.random(factors.shape) < 0.2] = 1
            factors[random.random(factors.shape) < 0.1] = 0
            order = random.permutation(inputs).tolist()
            first = Step(range(inputs, inputs + outputs), order, factors.ravel().tolist())
            rows[inputs:-1] = oracle.combine(factors, rows[order], bits)
            # The second step reads the first's result, and its own output.
            second = Step((inputs,), (inputs, len(rows) - 1), (3, 2**bits - 1))
            rows[inputs] = oracle.combine([second.factors], rows[list(second.inputs)], bits)
            length, offset = elements * bits // 8, int(random.integers(64))
            made.append(
                (pack([first, second]), length, offset, before, rows.astype(dtype).tobytes())
            )
    return made
