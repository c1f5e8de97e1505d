import os
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import rfc_cli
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
from rfc_cli.errors import RfcError, UsageError
from rfc_cli.wording import amount, count

if TYPE_CHECKING:
    from rfc_cli.writing.new_archive import EncodeResult


@command("""
    rfc protect film.mkv
    rfc protect *.mkv -r 10%
    rfc protect film.mkv --parity-size 200M
    rfc protect film.mkv --redundancy 20% -o /mnt/parity/film.mkv.rfc
""")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=PATH,
    help="The folder for the parity. [default: FILE.rfc]",
)
@code_options
@force("Replace parity that is already there.")
@click.option(
    "--accept",
    metavar="PATH",
    multiple=True,
    type=PATH,
    help="Take this file's new contents, although its size and mtime are the same. Repeat it.",
)
@read_back
@threads
def protect(terminal: Terminal, files: tuple[str, ...], **options: Any) -> None:
    """Add parity for files that stay where they are.

    A file's own slices serve as the data shards. verify, repair and the other commands then take
    either the file or its parity folder. Several files are protected in turn, each by itself, and
    a failure does not stop the rest.
    """
    options = settle_parities(options)
    for path in options["accept"]:
        if os.path.realpath(path) not in map(os.path.realpath, files):
            raise UsageError(f"--accept names {path}, which is not among the files")
    if len(files) == 1:
        result = rfc_cli.protect(files[0], observer=terminal, **options)
        terminal.conclude(result, lambda: _describe(terminal, result))
    if options["output"]:
        raise UsageError(
            "-o names the parity folder of one file", "Give one file, or leave it out."
        )
    outcomes: list[dict[str, object]] = []
    code = 0
    for file in files:
        if file.rstrip("/").endswith(".rfc") and os.path.isdir(file):
            continue  # `rfc protect *` also names the parity from the last run
        try:
            result = rfc_cli.protect(file, observer=terminal, **options)
        except RfcError as error:
            outcomes.append({"path": file, **terminal.show_error(error)})
            code = max(code, error.exit_code)
        else:
            outcomes.append({"path": file, **vars(result)})
            terminal.tell(partial(_describe, terminal, result))
    failed = sum("error" in outcome for outcome in outcomes)
    total = f"Protected {len(outcomes) - failed:,} of {count(len(outcomes), 'file')}."
    terminal.conclude({"files": outcomes}, lambda: terminal.say(total), code)


def _describe(terminal: Terminal, result: "EncodeResult") -> None:
    parity = count(result.m, "parity shard")
    line = f"{result.name} ({amount(result.size)}) with {parity} in {result.locations[0]}"
    terminal.say(line, "Protected", "green")
    describe_cost(terminal, result, result.bytes_written)
