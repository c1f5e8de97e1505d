from typing import Any

import click

import rfc_cli
from rfc_cli.cli.options import Share, command
from rfc_cli.cli.terminal import Terminal
from rfc_cli.cli.text import chance, percent


@command("""
    rfc plan --overhead 50%
    rfc plan --loss-rate 10% --target 1e-12
    rfc plan --loss-rate 5% --max-repair 10
    rfc plan --overhead 60% --availability 6
""")
@click.option("--overhead", type=Share(), help="The most parity, as a share of the data.")
@click.option("--loss-rate", type=Share(), help="The chance with which each shard is lost.")
@click.option(
    "--target",
    type=float,
    default=1e-9,
    metavar="P",
    help="The highest chance of failure to accept. [default: 1e-9]",
)
@click.option(
    "--max-repair", type=int, metavar="N", help="The most shards that one repair may read."
)
@click.option(
    "--availability", type=int, metavar="N", help="Disjoint local groups for every data shard."
)
@click.option(
    "--construction",
    type=click.Choice(["balanced", "guarded"], case_sensitive=False),
    metavar="C",
    help="balanced or guarded. [default: balanced, with guarded beside it]",
)
def plan(terminal: Terminal, **options: Any) -> None:
    """Choose the options for encode.

    Give an overhead, a loss rate or both. Reed-Solomon and replication stand beside the answer,
    within the same overhead.
    """
    result = rfc_cli.plan(**options)

    def describe() -> None:
        terminal.say(result.command)
        terminal.say()
        terminal.say(
            f"The chance of failure stays under {chance(result.target)} up to a loss rate of "
            f"about {percent(result.tolerated_loss_rate)}."
        )
        terminal.say()
        schemes, other = list(result.schemes), result.guarded
        names = [scheme.name for scheme in schemes]
        if other:
            schemes.insert(1, other.scheme)
            names.insert(1, "guarded")
        columns = [
            [
                percent(scheme.overhead),
                chance(scheme.failure_probability),
                f"{scheme.repair_reads} ({percent(scheme.repair_share)})",
                f"{'at most ' if scheme.name == 'rfc' else ''}{scheme.always_survives}",
                str(scheme.availability),
            ]
            for scheme in schemes
        ]
        titles = [
            "overhead",
            f"failure at {percent(result.loss_rate)} loss",
            "reads to repair one",
            "survives any",
            "availability",
        ]
        rows = [list(row) for row in zip(titles, *columns, strict=True)]
        terminal.table(["", *names], rows, "l" + "r" * len(names))
        terminal.say()
        for note in result.notes:
            terminal.say(note)
        if other:
            terminal.say()
            terminal.say("The guarded column, which needs rfc 1.1 to read, is:")
            terminal.say(other.command)

    terminal.conclude(result, describe)
