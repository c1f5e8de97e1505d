import io
import os
from typing import TYPE_CHECKING, Any

import click

import rfc_cli
from rfc_cli.cli.options import CONSTRUCTION, PATH, Numbers, command, force, guards, threads
from rfc_cli.cli.terminal import Terminal
from rfc_cli.cli.text import chance, code_name
from rfc_cli.errors import UsageError, needing_extra

if TYPE_CHECKING:
    from rfc_cli.analysis.simulate import Simulation


@command("""
    rfc simulate -k 100 -m 50 --erasure 0.1,0.2,0.25,0.3
    rfc simulate -k 100 -c 4 --construction paper --overhead 0,0.1 --plot p.png
    rfc simulate -k 20 --field-size 7 --erasure 0.3 --csv rates.csv
""")
@click.option("-k", type=int, required=True, metavar="K", help="Data symbols.")
@click.option("-m", type=int, metavar="M", help="Parity symbols. [default: K]")
@click.option("-c", type=float, metavar="C", help="Sets the degree to ceil(C ln K).")
@click.option("--degree", type=int, metavar="D", help="Data symbols in each parity.")
@click.option(
    "--construction",
    type=CONSTRUCTION,
    default="balanced",
    metavar="C",
    help="balanced, guarded, paper or disjoint. [default: balanced]",
)
@guards
@click.option(
    "--field-size",
    type=int,
    default=256,
    metavar="Q",
    help="Any prime power. Only 256 and 65536 are fast. [default: 256]",
)
@click.option("--erasure", type=Numbers(), help="Lose each symbol with these chances.")
@click.option("--overhead", type=Numbers(), help="Keep exactly ceil((1+X)K) random symbols.")
@click.option("--codes", type=int, default=100, metavar="N", help="Random codes. [default: 100]")
@click.option(
    "--trials", type=int, default=1000, metavar="N", help="Trials on each code. [default: 1000]"
)
@click.option(
    "--seed", type=int, default=0, metavar="N", help="The first code's seed. [default: 0]"
)
@click.option("--csv", metavar="FILE", type=PATH, help="Also write the points as CSV.")
@click.option("--plot", metavar="FILE", type=PATH, help="Also draw them, as .png, .svg or .pdf.")
@force("Replace those files if they exist.")
@threads
def simulate(
    terminal: Terminal, csv: str | None, plot: str | None, force: bool, **options: Any
) -> None:
    """Measure how often a code fails to decode.

    Failures are split into an uncovered symbol, no matching, and unlucky coefficients. The 95%
    intervals allow for trials on one code being alike.
    """
    from rfc_cli.storage.output import check_free, write_file

    kind = os.path.splitext(plot or "")[1][1:].lower() or "png"
    if kind not in ("png", "svg", "pdf"):
        raise UsageError(f"cannot draw a .{kind} file", "Use .png, .svg or .pdf.")
    if plot:
        with needing_extra("plot", "--plot"):
            from rfc_cli.cli.plot import draw
    for path in filter(None, (csv, plot)):
        check_free(path, force=force)
    result = rfc_cli.simulate(observer=terminal, **options)
    if csv:
        write_file(csv, as_csv([result]).encode(), force=force)
    if plot:
        write_file(plot, draw([result], kind), force=force)
    terminal.conclude(result, lambda: _describe(terminal, result))


def as_csv(results: "list[Simulation]") -> str:
    import csv

    shared = ("construction", "k", "m", "degree", "field_size", "experiment", "codes")
    rows = [
        {name: getattr(result, name) for name in shared} | vars(point)
        for result in results
        for point in result.points
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _describe(terminal: Terminal, result: "Simulation") -> None:
    terminal.say(
        f"{code_name(result.construction, result.guards)}, k={result.k}, m={result.m}, "
        f"degree {result.degree}, GF({result.field_size}): "
        f"{result.points[0].trials:,} trials on {result.codes:,} codes"
    )
    erasure = result.experiment == "erasure"
    theorem = "vacuous" if result.construction == "paper" else "no claim"
    rows = [
        [
            f"{point.x:g}",
            f"{point.failures:,}",
            chance(point.rate) if point.rate else "none seen",
            f"{chance(point.low)} to {chance(point.high)}"
            if point.rate
            else f"< {chance(point.high)}",
            f"{point.uncovered}/{point.no_matching}/{point.unlucky}",
            chance(point.mds) if erasure else chance(point.theorem1) if point.theorem1 else theorem,
        ]
        for point in result.points
    ]
    header = [
        result.experiment,
        "failures",
        "rate",
        "95% interval",
        "causes",
        "MDS" if erasure else "Theorem 1",
    ]
    terminal.table(header, rows, "rrrrrr")
    terminal.say("Causes: an uncovered symbol / no matching / unlucky coefficients.")
    terminal.say(
        "Theorem 1 bounds the --overhead experiment, not this one."
        if erasure
        else "An ideal MDS code never fails at any overhead."
    )
