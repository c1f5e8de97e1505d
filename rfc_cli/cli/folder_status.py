"""The status and the report of a protected folder, in words."""

from typing import TYPE_CHECKING

from rfc_cli.cli.folders import CHANGES, exposed_lines, list_paths, word_for
from rfc_cli.cli.terminal import Terminal
from rfc_cli.cli.text import percent
from rfc_cli.times import DAY, age_text, span_text
from rfc_cli.wording import amount, count

if TYPE_CHECKING:
    from rfc_cli.folders.results.status import FolderReport, FolderStatus

_MOST_NAMED = 20


def describe_status(terminal: Terminal, result: "FolderStatus") -> None:
    if result.paths:
        for line in path_lines(result):
            terminal.say(line)
        for label in ("Last protected", "Oldest check"):
            terminal.say(f"  {label + ':':16}{facts(result)[label]}")
        if not all(one.protected for one in result.paths):
            terminal.say(f"`rfc status` on {result.name} gives the next step.")
        return
    terminal.say(headline(result))
    for label, text in facts(result).items():
        terminal.say(f"  {label + ':':16}{text}")
    list_paths(terminal, "beyond repair", result.known_damage)
    list_paths(terminal, "damaged", result.damaged)
    for name in CHANGES:
        list_paths(terminal, word_for(name), getattr(result, name))
    list_paths(terminal, "folder, mode, owner or date", result.other)
    list_paths(terminal, "missing from the parity", result.parity_missing)
    list_paths(terminal, "damaged in the parity", result.parity_damaged)
    for line in _margin(result) + exposed_lines(result.exposed):
        terminal.say(line)
    for line in result.advice:
        terminal.say(line, "Next:", "cyan")


def headline(result: "FolderStatus") -> str:
    if result.other or any(getattr(result, name) for name in CHANGES):
        return f"{result.name} has changed since it was last protected."
    if result.up_to_date and not result.damaged:
        return f"{result.name} is as it was when it was last protected."
    return f"{result.name} is not fully protected."


def facts(result: "FolderStatus") -> dict[str, str]:
    """By their labels."""
    damaged = len(result.known_damage) + len(result.damaged) + len(result.parity_damaged)
    return {
        "Last protected": age_text(result.last_protected) if result.last_protected else "not known",
        "Oldest check": age_text(result.oldest_check)
        if result.oldest_check
        else "none is on record",
        "Known damage": count(damaged, "file") if damaged else "none",
        "Exposed": count(result.exposed, "file") if result.exposed else "nothing",
        "Old versions": _old_versions(result),
        "Parity": result.parity,
    }


def path_lines(result: "FolderStatus") -> list[str]:
    lines = []
    for one in result.paths:
        old = (
            f" `rfc ls --old` lists {count(one.old_versions, 'old version')}."
            if one.old_versions
            else ""
        )
        lines.append(one.sentence + old)
    return lines


def report_lines(result: "FolderReport") -> list[str]:
    now = result.strength
    share = f", {percent(result.parity_bytes / now.size)} of that" if now.size else ""
    lines = [
        f"{count(now.files, 'file')} ({amount(now.size)}) are protected at "
        f"{percent(now.redundancy)}.",
        f"{result.parity} takes {amount(result.parity_bytes)}{share}.",
        *(exposed_lines(result.exposed) or now.sentences()),
    ]
    for label, paths in (
        ("Damaged in the parity", result.parity_damaged),
        ("Damaged", result.damaged),
        ("Beyond repair", result.known_damage),
    ):
        if paths:
            lines.insert(0, f"{label}: {', '.join(paths[:_MOST_NAMED])}")
    if now.retired_bytes:
        lines.append(f"{amount(now.retired_bytes)} of old contents linger there until --compact.")
    if result.exclude:
        lines.append(f"Left out: {', '.join(result.exclude)}")
    changes = [f"{len(paths):,} {word_for(n)}" for n in CHANGES if (paths := getattr(result, n))]
    if changes:
        lines.append(f"Since it was last protected: {', '.join(changes)}.")
    return path_lines(result) + lines + _margin(result)


def _old_versions(result: "FolderStatus") -> str:
    held = result.old_versions
    if not held.keep_days:
        return "are not kept"
    some = f"{held.files:,} ({amount(held.size)})" if held.files else "none"
    return f"{some}; each is kept for {span_text(held.keep_days * DAY)}"


def _margin(result: "FolderStatus") -> list[str]:
    if not result.margin_used:
        return []
    used = f"{result.margin_used:.0%}" if result.margin_used < 1 else "all"
    return [f"Changed and missing files count as lost. At worst, they use {used} of the margin."]
