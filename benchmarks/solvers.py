"""Elimination beside Wiedemann's solver, each in a process of its own."""

import random
import sys
import time
from pathlib import Path
from typing import Literal

import rfc_cli
from benchmarks.harness import Figure, Setting, table, timed, times

SOLVERS: tuple[Literal["elimination", "wiedemann"], ...] = ("elimination", "wiedemann")
_SIZES = (1000, 2000, 5000, 10_000, 20_000, 30_000)
_SYMBOL = 32


def run(_: Setting) -> None:
    rows = []
    for k in _SIZES:
        dense, sparse = (_measure(k, solver) for solver in range(len(SOLVERS)))
        rows.append(
            [f"{k:,}", *dense.cells(), *sparse.cells(), times(dense.seconds / sparse.seconds)]
        )
    table(["k", "Elimination", "Memory", "Wiedemann", "Memory", "Wiedemann's speed"], rows)


def _measure(k: int, solver: int) -> Figure:
    root = Path(__file__).parents[1]
    peak = timed(["env", f"PYTHONPATH={root}", sys.executable, "-m", __name__, k, solver]).peak
    return Figure(float(Path("seconds").read_text()), peak)


def _solve(k: int, solver: int) -> None:
    """At rate 1/2, from a random 5% more than k symbols. So about half of the data is lost."""
    code = rfc_cli.Code(k, k, field=16)
    data = [random.randbytes(_SYMBOL) for _ in range(k)]
    symbols = code.encode(data, random.Random(0).sample(range(2 * k), k + k // 20))
    started = time.perf_counter()
    if code.decode(symbols, solver=SOLVERS[solver]) != data:
        raise SystemExit("wrong result")
    Path("seconds").write_text(str(time.perf_counter() - started))


if __name__ == "__main__":
    _solve(*map(int, sys.argv[1:]))
