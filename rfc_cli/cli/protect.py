from typing import Any

import click

import rfc_cli
from rfc_cli.archive.wording import amount, count
from rfc_cli.cli.encode import describe_cost
from rfc_cli.cli.options import (
    PATH,
    code_options,
    command,
    force,
    read_back,
    settle_parities,
    threads,
)
from rfc_cli.cli.terminal import Terminal


@command("""
    rfc protect film.mkv
    rfc protect film.mkv --redundancy 20% -o /mnt/parity/film.mkv.rfc
""")
@click.argument("file", type=PATH)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=PATH,
    help="The folder for the parity. [default: FILE.rfc]",
)
@code_options
@force("Replace parity that is already there.")
@read_back
@threads
def protect(terminal: Terminal, file: str, **options: Any) -> None:
    """Add parity for a file that stays where it is.

    The file's own slices serve as the data shards. verify, repair and the other commands then
    take either the file or its parity folder.
    """
    result = rfc_cli.protect(file, observer=terminal, **settle_parities(options))

    def describe() -> None:
        parity = count(result.m, "parity shard")
        line = f"{result.name} ({amount(result.size)}) with {parity} in {result.locations[0]}"
        terminal.say(line, "Protected", "green")
        describe_cost(terminal, result, result.bytes_written)

    terminal.conclude(result, describe)
