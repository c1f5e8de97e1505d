"""Every kernel that runs here, against galois. test_kernel_builds.py reruns these under ASan."""

import threading
import time

import networkx as nx
import numpy as np
import pytest

from rfc_cli.field.kernel import Kernel, available_kernels
from rfc_cli.field.program import Outcome, Step, pack
from rfc_cli.field.scalar import FIELDS, GF8, GF16
from tests.support import oracle
from tests.support.kernel_cases import cases

every_kernel = pytest.mark.parametrize("name", available_kernels())
every_field = pytest.mark.parametrize("bits", [8, 16])
native = pytest.mark.parametrize("name", available_kernels()[-2:-1])


@every_kernel
@every_field
def test_sums_match_galois_at_awkward_lengths_and_alignments(name, bits):
    for program, length, offset, before, after in cases(bits):
        memory = np.frombuffer(b"\xaa" * offset + before, np.uint8).copy()
        Kernel(name).run(FIELDS[bits], program, memory.data[offset:], length, length)
        assert memory.tobytes() == b"\xaa" * offset + after


@every_kernel
def test_every_product_of_two_bytes_matches_galois(name):
    rows = bytearray(bytes(range(256)) * 257)
    program = pack(Step((1 + factor,), (0,), (factor,)) for factor in range(256))
    Kernel(name).run(GF8, program, memoryview(rows), 256, 256)
    elements = oracle.field(8).elements
    assert rows[256:] == np.asarray(elements[:, None] * elements).tobytes()


@every_kernel
def test_bytes_between_rows_are_left_alone(name):
    rows = bytearray(b"\1" * 300)
    Kernel(name).run(GF8, pack([Step((1,), (0,), (7,))]), memoryview(rows), 100, 67)
    assert rows == b"\1" * 100 + b"\7" * 67 + b"\1" * 133


@every_kernel
@every_field
@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (9, 9), (20, 131), (70, 75)])
def test_elimination_matches_galois(name, bits, shape):
    random = np.random.default_rng(1)
    matrix = random.integers(2**bits, size=shape) * (random.random(shape) < 0.4)
    matrix[-1] = matrix[0]
    expected = np.asarray(oracle.field(bits)(matrix).row_reduce())
    matrix = matrix.astype(f"<u{bits // 8}")
    pivots = Kernel(name).reduce(FIELDS[bits], matrix.data.cast("B"), matrix.strides[0], shape[1])
    assert np.array_equal(matrix, expected)
    assert pivots == [np.flatnonzero(row)[0] for row in expected if row.any()]


def expected_outcome(rows, alive, k):
    if oracle.rank(rows, np.flatnonzero(alive).tolist()) == k:
        return Outcome.DECODABLE
    graph = nx.Graph((("data", i), s) for s, i in np.argwhere(np.asarray(rows)) if alive[s])
    data = [("data", i) for i in range(k)]
    if not all(node in graph for node in data):
        return Outcome.UNCOVERED
    matched = len(nx.bipartite.maximum_matching(graph, data)) // 2
    return Outcome.UNLUCKY if matched == k else Outcome.NO_MATCHING


@every_field
def test_failures_are_classified_as_galois_and_networkx_do(bits):
    random, k, m = np.random.default_rng(2), 7, 9
    parities = [
        {
            "support": sorted(random.choice(k, 3, False).tolist()),
            "coefficients": [1, 1, 2**bits - 1],
        }
        for _ in range(m - 2)
    ]
    parities += parities[:2]  # equal parities have a matching, and yet no rank
    alive = random.random((250, k + m)) < 0.55
    rows = oracle.generator(k, parities, bits)
    expected = [expected_outcome(rows, trial, k) for trial in alive]
    assert set(expected) == set(Outcome)
    program = pack(Step((0,), p["support"], p["coefficients"]) for p in parities)
    for name in available_kernels():
        assert list(Kernel(name).classify(FIELDS[bits], program, k, alive.tobytes())) == expected


@native
@pytest.mark.parametrize(
    ("field", "program", "stride", "length"),
    [
        (GF8, pack([Step((4,), (0,), (1,))]), 16, 16),
        (GF8, pack([Step((0,), (2**32 - 1,), (1,))]), 16, 16),
        (GF8, pack([Step((1,), (0,), (256,))]), 16, 16),
        (GF8, pack([Step((1,), (0,), (1,))])[:-4], 16, 16),
        (GF8, pack([Step((1,), (0,), (1,))])[:-1], 16, 16),
        (GF8, b"\xff" * 8, 16, 16),
        (GF8, b"", 0, 0),
        (GF8, b"", 16, 17),
        (GF8, b"", 128, 65),
        (GF8, b"", 16, -1),
        (GF16, b"", 16, 15),
    ],
)
def test_the_binding_refuses_what_does_not_fit(name, field, program, stride, length):
    with pytest.raises(ValueError, match="does not fit"):
        Kernel(name).run(field, program, memoryview(bytearray(64)), stride, length)


@native
def test_the_binding_refuses_bad_matrices_and_codes(name):
    kernel, parity = Kernel(name), pack([Step((0,), (0, 1), (1, 1))])
    for stride, columns in ((0, 0), (7, 1), (8, 9), (8, -1)):
        with pytest.raises(ValueError, match="does not fit"):
            kernel.reduce(GF8, memoryview(bytearray(64)), stride, columns)
    for program, k, alive in (
        (parity, 1, b"11"),
        (parity, 2, b"11"),
        (pack([Step((), (), ())]), 2, b""),
    ):
        with pytest.raises(ValueError, match=r"not a code|one flag"):
            kernel.classify(GF8, program, k, alive)


@native
def test_other_threads_run_while_the_kernel_does(name):
    rows = memoryview(bytearray(b"\1" * (2 << 20)))
    program = pack([Step((1,), [0] * 101, [2] * 101)])
    worker = threading.Thread(target=Kernel(name).run, args=(GF8, program, rows, 1 << 20, 1 << 20))
    worker.start()
    seen = set()
    while worker.is_alive():
        seen.add((rows[1 << 20], rows[-1]))
        time.sleep(0)
    assert (2, 1) in seen  # the start of the output was written, and its end not yet
