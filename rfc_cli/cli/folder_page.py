"""The report on a protected folder, as one self-contained page with no script."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from html import escape
from importlib.resources import files

from rfc_cli.cli.folder_status import facts, headline, report_lines
from rfc_cli.cli.folders import CHANGES, run_summary, word_for
from rfc_cli.cli.text import printable
from rfc_cli.folders.results.log import LoggedRun
from rfc_cli.folders.results.status import FolderReport
from rfc_cli.times import to_the_minute
from rfc_cli.wording import amount

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name}</title>
<style>{style}</style>
<h1>{name}</h1>
<p class="note">As of <time datetime="{time}">{date}</time>. {headline}</p>
{sections}
</html>
"""
_AGES = (
    (7, "under a week ago", "good"),
    (14, "1 to 2 weeks ago", "good"),
    (31, "2 weeks to 30 days ago", "good"),
    (91, "30 to 90 days ago", "fair"),
    (math.inf, "over 90 days ago", "bad"),
)
"""Each with the days that it is under, and its colour."""
_NEVER = ("no check on record", "bad")
_KINDS_OF_RUN = {
    "calm": "all was well",
    "fair": "let go or mended",
    "bad": "stopped, or left damage",
}
_RUNS_LISTED, _MOST_PATHS = 10, 1000


def render_folder_page(result: FolderReport) -> str:
    rows = "".join(
        f"<dt>{label}</dt><dd>{_text(text)}</dd>" for label, text in facts(result).items()
    )
    sections = {
        "What to do": _list(result.advice),
        "How safe it is": f"<dl>{rows}</dl>{_list(report_lines(result))}",
        "When its files were last checked": _checks(result),
        "The margin": _margin(result),
        "Recent runs": _runs(result.runs),
        "Beyond repair": _list(result.known_damage),
        "Damaged": _list(result.damaged),
        "Damaged in the parity": _list(result.parity_damaged),
        "Too large to come back if lost whole": _list(result.strength.too_large),
        **{word_for(name).capitalize(): _list(getattr(result, name)) for name in CHANGES},
    }
    return _PAGE.format(
        name=_text(result.name),
        style=files(__package__).joinpath("folder_page.css").read_text("utf-8"),
        time=result.time,
        date=to_the_minute(result.time),
        headline=_text(headline(result)),
        sections="\n".join(f"<h2>{title}</h2>{html}" for title, html in sections.items() if html),
    )


def _checks(result: FolderReport) -> str:
    now, sizes = datetime.fromisoformat(result.time), Counter[tuple[str, str]]()
    for share in result.checks:
        if share.time is None:
            sizes[_NEVER] += share.size
        else:
            days = (now - datetime.fromisoformat(share.time)).days
            sizes[next((label, colour) for under, label, colour in _AGES if days < under)] += (
                share.size
            )
    rows = ""
    for label, colour in (*(age[1:] for age in _AGES), _NEVER):
        size = sizes[label, colour]
        bar = _bar(size / max(1, sizes.total()), colour)
        rows += f'<tr><th>{label}</th><td class="wide">{bar}</td>'
        rows += f'<td class="whole">{amount(size)}</td></tr>'
    return f'<table id="checks">{rows}</table>'


def _margin(result: FolderReport) -> str:
    used = min(1.0, result.margin_used)
    colour = "bad" if result.exposed else "fair"
    note = (
        f"Changed and missing files use {used:.0%} of the parity in the worst stripe. "
        "What is left can mend rot and bring files back."
    )
    return f'<div id="margin">{_bar(used, colour)}</div><p class="note">{note}</p>'


def _runs(runs: Sequence[LoggedRun]) -> str:
    """A column for each, as tall as the logarithm of the files that it met."""
    if not runs:
        return '<p class="note">The log has none.</p>'
    most, columns = math.log1p(max(1, *map(_files_met, runs))), ""
    for run in reversed(runs):
        title = _text(f"run {run.run}, {to_the_minute(run.time)}: {run_summary(run)}")
        height = math.log1p(_files_met(run)) / most
        columns += (
            f'<div class="column {_kind(run)}" style="height:{height:.0%}" title="{title}"></div>'
        )
    keys = " ".join(
        f'<span class="key {kind}"></span>{text}' for kind, text in _KINDS_OF_RUN.items()
    )
    rows = "".join(
        f'<tr><th>{run.run}</th><td class="whole">{to_the_minute(run.time)}</td>'
        f'<td class="whole">{_text(run.command)}</td>'
        f'<td class="wide">{_text(run_summary(run))}</td></tr>'
        for run in runs[:_RUNS_LISTED]
    )
    return (
        f'<div id="runs" class="columns">{columns}</div>'
        f'<p class="note">The newest is on the right. A taller one met more files. {keys}</p>'
        f"<table>{rows}</table>"
    )


def _files_met(run: LoggedRun) -> int:
    changes = run.added + run.changed + run.moved + run.removed
    return max(0, changes + run.repaired + run.restored + run.amiss)


def _kind(run: LoggedRun) -> str:
    if run.error or run.amiss:
        return "bad"
    return "fair" if run.removed > run.excluded or run.repaired else "calm"


def _bar(share: float, colour: str) -> str:
    return f'<div class="track"><div class="bar {colour}" style="width:{share:.1%}"></div></div>'


def _list(lines: Sequence[str]) -> str:
    items = "".join(f"<li>{_text(line)}</li>" for line in lines[:_MOST_PATHS])
    if lines[_MOST_PATHS:]:
        items += f"<li>and {len(lines) - _MOST_PATHS:,} more</li>"
    return f"<ul>{items}</ul>" if items else ""


def _text(text: str) -> str:
    return escape(printable(text))
