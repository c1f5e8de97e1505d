"""Prints the tables of docs/code.md that compare constructions, and draws their plot."""

import sys
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from rfc_cli.analysis.fatal import fatal_sets
from rfc_cli.analysis.risk import Risk
from rfc_cli.code.construction import Fountain, Parity
from rfc_cli.code.graph import Graph
from rfc_cli.code.odds import mds_failure
from rfc_cli.code.shape import make_fountain
from rfc_cli.field.scalar import GF8

_RATES = [percent / 100 for percent in range(2, 36)]
_SHAPES = (
    *((20, 10), (100, 2), (100, 10), (100, 20), (100, 50), (100, 200), (200, 20)),
    *((1000, 20), (1000, 100), (1000, 500), (4096, 82), (4096, 410)),
)


@dataclass(frozen=True)
class _OneRound(Fountain):
    """Azure's layout: one round of local parities, and all the others dense."""

    def parity(self, j: int) -> Parity:
        if j < self.groups:
            return super().parity(j)
        return Fountain("balanced", self.k, self.k, self.seed, self.field).parity(j)


def _estimate(graph: Graph) -> tuple[Risk, int]:
    sets = fatal_sets(graph, ()).sets
    return Risk(graph, (), sets), len(sets[0])


def _graph(construction: str, k: int, m: int, degree: int | None, guards: int | None) -> Graph:
    return Graph(make_fountain(construction, k, m, degree, 0, GF8, guards), m)


def compare(picture: Path) -> None:
    graphs = {
        "`paper`": _graph("paper", 100, 50, 20, None),
        "`balanced`": _graph("balanced", 100, 50, None, None),
        "`guarded`": _graph("guarded", 100, 50, None, None),
        "Azure's layout": Graph(_OneRound("balanced", 100, 20, 0, GF8), 50),
        "Reed-Solomon": _graph("balanced", 100, 50, 100, None),
    }
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Share of shards lost", ylabel="Chance of failure")
    for (name, graph), style in zip(graphs.items(), ("-", "-", "-", "--", ":"), strict=True):
        risk, fatal = _estimate(graph)
        sizes = [len(graph.parity(index).support) for index in range(100, 150)]
        local = [sum(sizes[p - 100] < 100 for p in own) for own in graph.covering[:100]]
        chances = (f"{risk.at(rate):.0e}" for rate in (0.05, 0.1, 0.2))
        print("", name, *chances, fatal, f"{min(local)} to {max(local)}", sum(sizes), "", sep=" | ")
        axes.semilogy(_RATES, list(map(risk.at, _RATES)), style, label=name.strip("`"))
    axes.set(ylim=(1e-20, 1), title="100 data and 50 parity shards")
    axes.legend()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture)


def guards() -> None:
    """Each shape at the loss rate at which Reed-Solomon fails once in 10^9."""
    for k, m in _SHAPES:
        rates = [step / 10**5 for step in range(1, 10**5)]
        rate = rates[bisect_left(rates, 1e-9, key=lambda rate: mds_failure(k, k + m, rate))]
        codes = [_graph("balanced", k, m, None, None), _graph("guarded", k, m, None, None)]
        codes += [_graph("guarded", k, m, None, count) for count in (5, 20) if count < m]
        chances = [f"{_estimate(graph)[0].at(rate):.0e}" for graph in codes]
        default = f"{codes[1].code.guards}, {codes[1].code.degree}"
        print("", f"{k}+{m}", f"{rate:.2%}", default, *chances, "", sep=" | ", flush=True)


if __name__ == "__main__":
    compare(Path(sys.argv[1], "constructions.svg"))
    guards()
