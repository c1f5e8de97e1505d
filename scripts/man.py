"""Writes the man pages, from the commands themselves, into the folder given."""

import inspect
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from rfc_cli.cli.app import COMMANDS, rfc
from rfc_cli.version import __version__

_RELEASED = "2026-12-21"
_EXIT_CODES = {
    "0": "Done. For verify and scrub, healthy. A decode that worked around damage warns.",
    "1": "verify or scrub found damage that can be repaired, or status or maintain found something "
    "to do.",
    "2": "Wrong usage.",
    "3": "The data cannot be recovered from what was given.",
    "4": "Refused or failed: no archive, several archives, output exists, I/O error, newer format, "
    "or past a limit.",
    "130": "Interrupted.",
}
_ENVIRONMENT = {
    "RFC_KERNEL": "Forces a kernel: gfni, avx2, ssse3, neon, portable or numpy.",
    "RFC_TIMEOUT": "Seconds of silence after which a remote request is given up. 20 by default.",
    "RFC_BUSY_TIMEOUT": "Seconds for which a busy server is waited for. 60 by default.",
    "RFC_LOCK_TIMEOUT": "Seconds that a killed run's lock on a server lasts. 300 by default.",
    "RFC_DEBUG": "Shows the traceback of an internal error.",
    "NO_COLOR": "Turns colour off.",
    "TMPDIR": "Holds parts of uploads until they are sent.",
}


def _escaped(line: str) -> str:
    line = line.replace("\\", "\\e").replace("-", "\\-").replace("`", "\\(ga")
    if line.startswith((".", "'")):
        line = "\\&" + line
    return line.replace("'", "\\(aq")


def _prose(text: str) -> Iterator[str]:
    """One sentence a line, as roff likes it."""
    for sentence in re.split(r"(?<=\.) +", " ".join(text.split())):
        yield from map(_escaped, textwrap.wrap(sentence, 64, break_on_hyphens=False))


def _entries(title: str, entries: Iterable[tuple[str, str]]) -> Iterator[str]:
    yield f".SH {title}"
    for term, meaning in entries:
        yield from (".TP", f"\\fB{_escaped(term)}\\fR", *_prose(meaning))


def _page(context: click.Context, extra: Iterable[str]) -> Iterator[str]:
    command, name = context.command, context.command_path.replace(" ", "-")
    summary, *more = inspect.cleandoc(command.help or "").split("\n\n")
    yield f'.TH {name.upper()} 1 {_RELEASED} "rfc {__version__}" "rfc manual"'
    yield from (".SH NAME", f"{_escaped(name)} \\- {summary[0].lower()}{summary[1:-1]}")
    usage = " ".join(command.collect_usage_pieces(context))
    yield from (".SH SYNOPSIS", f".B {context.command_path}", _escaped(usage))
    yield from (".SH DESCRIPTION", *_prose(summary))
    for paragraph in more:
        yield from (".PP", *_prose(paragraph))
    options = (p for p in command.get_params(context) if isinstance(p, click.Option))
    records = (option.get_help_record(context) for option in options)
    yield from _entries("OPTIONS", filter(None, records))
    yield from extra
    examples = (command.epilog or "").partition("Examples:\n")[2]
    yield from (".SH EXAMPLES", ".nf", *(_escaped(e.strip()) for e in examples.splitlines()), ".fi")


def pages() -> dict[str, str]:
    top = click.Context(rfc, info_name="rfc", **rfc.context_settings)
    made, summaries = {}, {}
    for name in COMMANDS:
        command = rfc.get_command(top, name)
        assert command
        summaries[f"rfc-{name}(1)"] = command.get_short_help_str(80)
        page = _page(click.Context(command, top, name), ())
        made[f"rfc-{name}.1"] = [*page, ".SH SEE ALSO", ".BR rfc (1)"]
    sections = {"COMMANDS": summaries, "ENVIRONMENT": _ENVIRONMENT, "EXIT STATUS": _EXIT_CODES}
    lists = (line for title, terms in sections.items() for line in _entries(title, terms.items()))
    made["rfc.1"] = list(_page(top, lists))
    return {name: "\n".join(lines) + "\n" for name, lines in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text)
