from typing import Any

import click

import rfc_cli
from rfc_cli.cli.options import PATH, Size, command, read_back, sources, threads
from rfc_cli.cli.terminal import Terminal
from rfc_cli.wording import amount, count, shard_list


@command("""
    rfc extend photos.tar.rfc --count 25
    rfc extend /mnt/a /mnt/b /mnt/c --count 50 --to s3://bucket/rfc
""")
@click.option("--count", type=int, metavar="N", help="Parity shards to add.")
@click.option(
    "--parity-size", type=Size(), help="Add as many as fit in this size, in place of --count."
)
@click.option("--to", metavar="PLACE", type=PATH, help="Where they go. [default: with the others]")
@sources
@read_back
@threads
def extend(terminal: Terminal, **options: Any) -> None:
    """Add parity shards to an archive.

    No shard is changed, and only the data that the new ones cover is read.
    """
    result = rfc_cli.extend(observer=terminal, **options)

    def describe() -> None:
        line = (
            f"{shard_list(result.added)}. {result.name} now has {count(result.m, 'parity shard')}."
        )
        terminal.say(line, "Added", "green")
        terminal.say(f"Read {amount(result.bytes_read)}.")

    terminal.conclude(result, describe)
