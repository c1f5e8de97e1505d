from typing import Any

import click

import rfc_cli
from rfc_cli.cli.options import command, sources, threads
from rfc_cli.cli.terminal import STATUS_COLOURS, Terminal
from rfc_cli.wording import count, shard_list

EXIT_CODES = {"healthy": 0, "repairable": 1, "unrecoverable": 3, "error": 4}


@command("""
    rfc verify photos.tar.rfc
    rfc verify /mnt/a /mnt/b /mnt/c --deep
""")
@click.option("--deep", is_flag=True, help="Also recompute the parity and check the BLAKE3.")
@sources
@threads
def verify(terminal: Terminal, **options: Any) -> None:
    """Check every block of every shard.

    Exits 0 if the archive is healthy, 1 if it can be repaired, and 3 if it cannot.
    """
    result = rfc_cli.verify(observer=terminal, **options)

    def describe() -> None:
        sound = result.shards - len({*result.missing, *result.damaged, *result.unreachable})
        line = f"{result.name} has {sound:,} of {count(result.shards, 'shard')} sound"
        if result.unreachable:
            line += f", and {len(result.unreachable):,} that could not be checked"
        terminal.say(line, f"{result.status}:", STATUS_COLOURS[result.status])
        for state in ("missing", "damaged", "unreachable"):
            if shards := getattr(result, state):
                terminal.say(f"  {state}: {shard_list(shards)}")
        for note in result.notes:
            terminal.say(f"  {note}")
        if result.hint:
            terminal.say(result.hint)
        elif options["deep"]:
            terminal.say(f"BLAKE3 {result.blake3}")

    terminal.conclude(result, describe, EXIT_CODES[result.status])
