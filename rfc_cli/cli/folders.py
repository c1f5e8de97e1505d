"""The results for a protected folder, in words."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rfc_cli.cli.terminal import STATUS_COLOURS, Terminal
from rfc_cli.cli.text import percent
from rfc_cli.times import DAY, span_text
from rfc_cli.wording import amount, count

if TYPE_CHECKING:
    from rfc_cli.folders.results.log import LoggedEvent, LoggedRun
    from rfc_cli.folders.results.protect import FolderProtectResult
    from rfc_cli.folders.results.repair import FolderRepairResult, PathAction
    from rfc_cli.folders.results.verify import FolderVerifyResult
    from rfc_cli.states import PathState

_MOST_LINES = 20
CHANGES = ("added", "changed", "moved", "removed")
_STEPS = {
    "add": "write parity for",
    "rewrite": "rewrite the parity of",
    "retire": "rebuild and keep",
    "erase": "erase",
}
_VERBS = {"patched": "patch", "restored": "restore", "reverted": "revert"}


def word_for(key: str) -> str:
    """JSON says "removed" of a file that all text calls missing."""
    return "missing" if key == "removed" else key


def event_text(one: "LoggedEvent") -> str:
    if one.moved_from:
        return f"moved: {one.moved_from} to {one.path}"
    return f"{word_for(one.event)}: {one.path}"


def _counted(result: "FolderProtectResult | LoggedRun", keys: Sequence[str]) -> list[str]:
    counts = {key: getattr(result, key) for key in keys} | {"excluded": result.excluded}
    counts["removed"] -= result.excluded
    return [f"{number:,} {word_for(key)}" for key, number in counts.items() if number]


def run_summary(run: "LoggedRun") -> str:
    parts = _counted(run, (*CHANGES, "repaired", "restored", "amiss"))
    if run.bytes_checked:
        parts.append(f"checked {amount(run.bytes_checked)}")
    if run.error:
        parts.append(f"stopped: {run.error}")
    return ", ".join(parts) or "no file changed"


def list_paths(terminal: Terminal, label: str, paths: Sequence[str]) -> None:
    for path in paths[:_MOST_LINES]:
        terminal.say(f"  {label}: {path}")
    if len(paths) > _MOST_LINES:
        terminal.say(f"  {label}: {len(paths) - _MOST_LINES:,} more; --json lists them all")


def describe_protect(terminal: Terminal, result: "FolderProtectResult") -> None:
    said, now = ", ".join(_counted(result, CHANGES)) or "no file has changed", result.strength
    terminal.say(
        f"{result.name}: {said}", "Would protect" if result.dry_run else "Protected", "green"
    )
    list_paths(terminal, "left out", [f"{one.path}: {one.reason}" for one in result.left_out])
    if result.dry_run:
        for step in result.plan:
            terminal.say(f"Would {_STEPS[step.action]} {amount(step.size)}: {step.reason}.")
        return
    terminal.say(
        f"Its {count(now.files, 'file')} ({amount(now.size)}) have "
        f"{percent(now.redundancy)} of parity in {result.parity}"
    )
    terminal.say(f"Read {amount(result.bytes_read)} and wrote {amount(result.bytes_written)}.")
    for step in result.plan:
        if step.action == "erase":
            terminal.say(f"Erased {amount(step.size)}: {step.reason}.")
    for line in exposed_lines(result.exposed) or now.sentences():
        terminal.say(line)
    if (result.removed > result.excluded or result.changed) and result.old_versions.files:
        kept = span_text(result.old_versions.keep_days * DAY)
        terminal.say(f"Old versions are kept for {kept}. `rfc restore` brings one back.")


def exposed_lines(files: int) -> list[str]:
    if not files:
        return []
    return [f"What is lost or damaged leaves {count(files, 'other file')} exposed."]


def describe_verify(terminal: Terminal, result: "FolderVerifyResult") -> None:
    tally = Counter(one.state for one in result.files)
    said = ", ".join(f"{number:,} {state}" for state, number in sorted(tally.items()))
    line = f"{result.name} has {count(result.recorded, 'file')} on record"
    terminal.say(
        line + (f"; {said}" if said else ""), f"{result.status}:", STATUS_COLOURS[result.status]
    )
    list_paths(terminal, "beyond repair", result.unrecoverable)
    lost = set(result.unrecoverable)
    describe_files(terminal, [one for one in result.files if one.path not in lost])
    list_paths(terminal, "damaged in the parity", result.parity_damaged)
    if result.hint:
        terminal.say(result.hint)


def describe_files(terminal: Terminal, files: Sequence["PathState"]) -> None:
    """Those that something is amiss with."""
    for state in ("damaged", "missing", "unreadable"):
        own = (one for one in files if one.state == state)
        list_paths(terminal, state, [f"{f.path}: {f.doubt}" if f.doubt else f.path for f in own])


def describe_repair(terminal: Terminal, result: "FolderRepairResult") -> None:
    for one in result.files:
        _describe_action(terminal, one, dry_run=result.dry_run)
    if result.parity_rebuilt:
        verb = "Would rebuild" if result.dry_run else "Rebuilt"
        terminal.say(f"{count(len(result.parity_rebuilt), 'file')} of the parity", verb, "green")
    if result.not_kept:
        dropped = count(len(result.not_kept), "old version")
        terminal.say(f"{dropped} that could not be mended", "Dropped", "yellow")
    if result.moved:
        terminal.say(f"Left {count(len(result.moved), 'file')} alone that you have elsewhere now:")
        list_paths(terminal, "moved", [f"{old} to {new}" for old, new in result.moved.items()])
    elif not (result.files or result.parity_rebuilt or result.not_kept):
        terminal.say(f"Nothing is damaged in {result.name}.")
    if result.missing:
        terminal.say(
            f"Left {count(result.missing, 'missing file')} alone. --missing brings all back."
        )
    if result.let_go:
        terminal.say(
            f"Earlier runs let go of {count(result.let_go, 'missing file')} there. "
            "`rfc ls --old` lists those, and `rfc restore` brings them back."
        )
    terminal.say(f"Read {amount(result.bytes_read)}.")


def name_overwritten(terminal: Terminal, result: "FolderRepairResult") -> None:
    """No file is written to in silence, even with -q."""
    for one in result.files:
        if one.action != "restored" and not result.dry_run:
            _describe_action(terminal, one, dry_run=False)


def _describe_action(terminal: Terminal, one: "PathAction", *, dry_run: bool) -> None:
    verb = f"Would {_VERBS[one.action]}" if dry_run else one.action.capitalize()
    terminal.say(one.sentence(), verb, "green")
