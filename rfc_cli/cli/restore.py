from typing import TYPE_CHECKING, Any

import click

import rfc_cli
from rfc_cli.cli.options import PATH, KnownPath, command, force, from_folders, paths
from rfc_cli.cli.terminal import Terminal
from rfc_cli.wording import count

if TYPE_CHECKING:
    from rfc_cli.folders.results.restore import RestoredPath

_MOST_LINES = 20
_AS_IT_WAS = "By sizes and dates, all there is as it was then. `rfc verify` looks for rot."
_NOTHING_MISSING = (
    "Nothing is missing there. For an earlier version, give --before. "
    "`rfc ls --old` on the whole folder lists them, under the paths that they had."
)


@command("""
    rfc restore beach.jpg
    rfc restore photos/2024
    rfc restore notes.txt --before 3d --force
    rfc restore photos --before 2026-03-01 -o then
""")
@click.argument("sources", metavar="PATH...", nargs=-1, required=True, type=KnownPath())
@click.option(
    "--before",
    metavar="RUN|DATE",
    help="As it was on record before this run, date or age, such as 12, 2026-03-01 or 3d.",
)
@click.option("-o", "--output", metavar="DIR", type=PATH, help="Write under this folder instead.")
@paths("If PATH is the protected folder, bring back only this.")
@click.option("--dry-run", is_flag=True, help="Do all but write.")
@force("Replace a file that has other contents. Those are kept.")
@from_folders
def restore(terminal: Terminal, **options: Any) -> None:
    """Bring back missing files, or undo an edit.

    PATH is a file or subfolder of a protected folder, there or not, or that folder. A file comes
    from the parity if it is on record, and else from its newest old version. Nothing is removed.
    For an archive, use decode.
    """
    result = rfc_cli.restore(observer=terminal, **options)
    replaced = [one for one in result.files if one.action == "replaced"]
    restored = [one for one in result.files if one.action == "restored"]

    def show(one: "RestoredPath") -> None:
        verb = f"Would {one.action[:-1]}" if result.dry_run else one.action.capitalize()
        line = one.path + (f" as it was before run {one.before_run}" if one.before_run else "")
        if one.replaced_bytes:
            line += f", and kept what was there in {one.replaced_bytes}"
        terminal.say(line, verb, "green")

    def describe() -> None:
        for one in (*replaced, *restored[:_MOST_LINES]):
            show(one)
        if restored[_MOST_LINES:]:
            terminal.say(f"So too {count(len(restored) - _MOST_LINES, 'other file')}.")
        if result.files and options["output"]:
            terminal.say(f"Those paths start from {result.output}")
        if not (result.files or result.notes):
            terminal.say(_AS_IT_WAS if options["before"] else _NOTHING_MISSING)
        for note in result.notes:
            terminal.say(note)

    for one in replaced if terminal.quiet and not (terminal.json or result.dry_run) else ():
        show(one)  # no file is overwritten in silence
    terminal.conclude(result, describe)
