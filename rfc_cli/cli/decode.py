from typing import Any

import click

import rfc_cli
from rfc_cli.cli.options import PATH, command, force, sources, threads
from rfc_cli.cli.streams import data_out
from rfc_cli.cli.terminal import Terminal
from rfc_cli.wording import amount


@command("""
    rfc decode photos.tar.rfc
    rfc decode /mnt/a /mnt/b s3://bucket/rfc -o restored
    rfc decode photos.rfc -o - | tar -tv
    rfc decode wreck.rfc --salvage
""")
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    type=PATH,
    help="Where to write, or - for standard output. [default: the stored name]",
)
@click.option("--salvage", is_flag=True, help="If some is lost, write the rest to NAME.partial.")
@force("Replace what is there, or write binary data to a terminal.")
@sources
@threads
def decode(terminal: Terminal, output: str | None, **options: Any) -> None:
    """Restore the original from enough of its shards.

    A SOURCE is an archive folder, a manifest, a shard file or a URL, in any mix. Every block
    and the final BLAKE3 are checked, and no file appears unless they hold.
    """
    terminal.carries_data = output in ("-", "/dev/stdout")
    target = data_out(force=options["force"]) if terminal.carries_data else output
    result = rfc_cli.decode(output=target, observer=terminal, **options)

    def describe() -> None:
        if result.path:
            terminal.say(
                f"{result.path} ({amount(result.size)}), and its BLAKE3 holds.", "Restored", "green"
            )

    terminal.conclude(result, describe)
