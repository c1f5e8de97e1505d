"""Failure rates on a log scale."""

import io
from collections.abc import Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from rfc_cli.analysis.simulate import Simulation
from rfc_cli.code.odds import mds_failure


def draw(results: Sequence[Simulation], kind: str) -> bytes:
    """Runs of one experiment in one picture. `kind` is png, svg or pdf."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.add_subplot(yscale="log")
    erasure = results[0].experiment == "erasure"
    for number, result in enumerate(results):
        colour, points = f"C{number}", sorted(result.points, key=lambda point: point.x)
        seen = [(p.x, p.rate, p.rate - p.low, p.high - p.rate) for p in points if p.rate]
        xs, rates, below, above = zip(*seen, strict=True) if seen else ((), (), (), ())
        label = f"k={result.k}, m={result.m}, degree {result.degree}"
        axes.errorbar(
            xs, rates, (below, above), fmt="o-", color=colour, markersize=4, capsize=2, label=label
        )
        unseen = [point for point in points if not point.rate]
        axes.plot(
            [p.x for p in unseen], [p.high for p in unseen], "v", color=colour, fillstyle="none"
        )
        if erasure:
            low, high = max(0, points[0].x - 0.01), min(1, points[-1].x + 0.01)
            fine = [low + (high - low) * step / 100 for step in range(101)]
            axes.plot(
                fine,
                [mds_failure(result.k, result.k + result.m, x) for x in fine],
                "--",
                color=colour,
                linewidth=1,
            )
        elif bounded := [(point.x, point.theorem1) for point in points if point.theorem1]:
            axes.plot(*zip(*bounded, strict=True), ":", color=colour, label="Theorem 1")
    everything = [point for result in results for point in result.points]
    axes.plot(
        [], [], "--", color="grey", label="ideal MDS" if erasure else "ideal MDS: never fails"
    )
    if not all(point.rate for point in everything):
        axes.plot([], [], "v", color="grey", fillstyle="none", label="none seen: 95% upper bound")
    axes.set_ylim(min(point.low or point.high for point in everything) / 5, 1.5)
    axes.set_xlabel(
        "chance that a symbol is lost" if erasure else "overhead x, for ceil((1+x)k) survivors"
    )
    axes.set_ylabel("chance that decoding fails")
    axes.set_title(f"{results[0].construction} construction over GF({results[0].field_size})")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    picture = io.BytesIO()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format=kind, dpi=110)
    return picture.getvalue()
