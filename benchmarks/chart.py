"""The whole-process times as a picture."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.harness import seconds
from rfc_cli.wording import amount


def draw(bars: Sequence[tuple[str, float, str, float]], size: int, path: Path) -> None:
    """Each has the job, our seconds, the peer and its seconds."""
    figure = Figure(figsize=(7.5, 0.6 * len(bars) + 0.8), layout="constrained")
    axes = figure.add_subplot()
    for row, (_, ours, peer, theirs) in enumerate(bars):
        longest = max(ours, theirs)
        drawn = axes.barh(
            [row - 0.19, row + 0.19],
            [ours / longest, theirs / longest],
            height=0.36,
            color=["#1f66b3", "#9aa5b4"],
        )
        axes.bar_label(drawn, [f"rfc, {seconds(ours)}", f"{peer}, {seconds(theirs)}"], padding=4)
    axes.set_yticks(range(len(bars)), [job for job, *_ in bars])
    axes.invert_yaxis()
    axes.set_xlim(0, 1.4)
    axes.set_xticks([])
    axes.set_title(f"Time for {amount(size)} in memory. Each pair has its own scale")
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, dpi=110)
