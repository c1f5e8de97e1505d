"""The symbol-level API, with elimination and with Wiedemann's solver."""

import random

import numpy as np
import pytest

from rfc_cli import Code, UnrecoverableError, UsageError
from tests.support import oracle

both = pytest.mark.parametrize("solver", ["elimination", "wiedemann"])


def symbols_of(code, length=8):
    generator = random.Random(code.k)
    data = [generator.randbytes(length) for _ in range(code.k)]
    return data, code.encode(data)


def generator_of(code, bits):
    terms = map(code.parity, range(code.k, code.k + code.m))
    parities = [{"support": list(t), "coefficients": list(t.values())} for t in terms]
    return oracle.generator(code.k, parities, bits)


@both
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("construction", ["paper", "balanced", "disjoint"])
def test_symbols_decode_exactly_when_galois_finds_rank_k(solver, bits, construction):
    code = Code(12, 16, degree=3, construction=construction, field=bits)
    (data, symbols), rows = symbols_of(code), generator_of(code, bits)
    elements = np.frombuffer(b"".join(data), f"<u{bits // 8}").reshape(12, -1)
    assert b"".join(symbols.values()) == oracle.combine(rows, elements, bits).tobytes()
    generator, verdicts = random.Random(0), set()
    for _ in range(40):
        kept = generator.sample(range(28), generator.randint(11, 18))
        verdicts.add(full := oracle.rank(rows, kept) == 12)
        if full:
            assert code.decode({i: symbols[i] for i in kept}, solver=solver) == data
        else:
            with pytest.raises(UnrecoverableError):
                code.decode({i: symbols[i] for i in kept}, solver=solver)
    assert verdicts == {True, False}


@both
@pytest.mark.parametrize("bits", [8, 16])
def test_a_large_code_decodes_from_parities_alone(solver, bits):
    code = Code(500, 500, field=bits)
    data, _ = symbols_of(code)
    assert code.decode(code.encode(data, range(10**9, 10**9 + 560)), solver=solver) == data


@both
def test_a_short_rank_is_refused_even_when_zeros_would_fit(solver):
    """Each round of all-ones parities covers every symbol, and the equations have many answers."""
    code = Code(8, 8, degree=4)
    zeros = code.encode([bytes(2)] * 8)
    lost = list(code.parity(8))[:3]
    others = [p for p in range(10, 200) if len(set(code.parity(p)) & set(lost)) == 0]
    given = {i: zeros[i] for i in range(10) if i not in lost} | dict.fromkeys(others, bytes(2))
    assert len(given) > 8
    with pytest.raises(UnrecoverableError, match="rank"):
        code.decode(given, solver=solver)


@both
def test_symbols_that_contradict_one_another_are_refused(solver):
    code = Code(20, 30)
    _, symbols = symbols_of(code)
    given = {i: symbols[i] for i in range(10, 50)} | {49: bytes(8)}
    with pytest.raises(UnrecoverableError):
        code.decode(given, solver=solver)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda code: code.encode([b"ab"]),
        lambda code: code.encode([b"ab", b"abcd"]),
        lambda code: code.encode([b"a", b"b"]),
        lambda code: code.encode([b"ab", b"cd"], [-1]),
        lambda code: code.decode({0: b"ab", 1: b"cd"}, solver="guess"),
    ],
)
def test_misuse_is_a_usage_error(misuse):
    with pytest.raises(UsageError):
        misuse(Code(2, 2, field=16))
