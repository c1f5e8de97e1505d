"""Which paths of a request need any work in the folder itself. No file is read for this."""

import stat
from dataclasses import dataclass, field

from rfc_cli.folders.catalogue.paths import is_folder, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.request import Request
from rfc_cli.folders.history.side_files import main_file_of, why_outdated

_MOST_MOVES = 10


@dataclass
class Due:
    """The paths of a request, sorted by what they need. Those that need nothing are left out."""

    to_write: list[bytes] = field(default_factory=list)
    """They are missing, or may have other contents."""
    out_of_sight: list[bytes] = field(default_factory=list)
    only_moved: dict[bytes, bytes] = field(default_factory=dict)
    """Files that are left where they are now."""
    outdated: dict[bytes, bytes] = field(default_factory=dict)
    """Side files that stay away, each with the main file that has changed since."""

    def notes(self) -> list[str]:
        notes = [f"{shown(old)} is now at {shown(new)}" for old, new in self.only_moved.items()]
        if (more := len(notes) - _MOST_MOVES) > 0:
            notes[_MOST_MOVES:] = [f"{more:,} more have moved."]
        if self.outdated:
            path, more = min(self.outdated), len(self.outdated) - 1
            others = f", and {more:,} more like it" if more else ""
            notes.append(f"Left out {shown(path)}{others}: {why_outdated(self.outdated[path])}.")
        return notes


def what_is_due(
    request: Request, changes: Changes, folder: UserFolder, *, force: bool, wants_the_past: bool
) -> Due:
    due, moves = Due(), _moves_of(request, changes)
    # A move is undone if it has put a file at a path which is to get its own contents back. If it
    # was a whole folder's, all of that is copied back, or two folders would be mixed.
    to_undo = {_renamed(old, new) for old, new in moves.items() if force and new in request.picks}
    for path, pick in sorted(request.picks.items()):
        is_named, is_there = path in request.named, folder.status(path) is not None
        has_only_moved = not is_there and path in moves and pick.entry.path not in changes.gone
        differs = path in moves or path in changes.gone or path in changes.damaged
        is_to_be_replaced = (
            wants_the_past if pick.version else differs and (wants_the_past or force)
        )
        if changes.is_out_of_sight(path):
            if is_named or pick.version:
                due.out_of_sight.append(path)
        elif has_only_moved:
            if _renamed(path, moves[path]) in to_undo or (is_named and wants_the_past):
                due.to_write.append(path)
            elif not is_folder(path):
                due.only_moved[path] = moves[path]
        elif not is_there or is_named or is_to_be_replaced:
            due.to_write.append(path)
    due.outdated = _outdated_side_files(request, changes, folder, due.to_write, force=force)
    due.to_write = [path for path in due.to_write if path not in due.outdated]
    return due


def _outdated_side_files(
    request: Request, changes: Changes, folder: UserFolder, to_write: list[bytes], *, force: bool
) -> dict[bytes, bytes]:
    """One comes back only with its main file as it was then, or by name and by force."""
    outdated, replaced = {}, set(to_write) if force else set()
    for path in to_write:
        main = main_file_of(path)
        status = folder.status(main) if main else None
        if not (main and status and stat.S_ISREG(status.st_mode)) or folder.status(path):
            continue
        if main in replaced or (force and path in request.named):
            continue
        unchanged, let_go_in = look_up(changes.records, main), request.picks[path].run
        if not unchanged or (let_go_in and unchanged.recorded_in >= let_go_in):
            outdated[path] = main
    return outdated


def _moves_of(request: Request, changes: Changes) -> dict[bytes, bytes]:
    """From a path to where the recorded file is now that it is to get, if that is elsewhere."""
    moved_to, moves = changes.new_paths(), {}
    for path, pick in request.picks.items():
        now_at = moved_to.get(pick.entry.path, pick.entry.path)
        if not pick.version and now_at != path:
            moves[path] = now_at
    return moves


def _renamed(old: bytes, new: bytes) -> tuple[bytes, bytes]:
    """What was renamed to get from one path to the other: the file itself, or a folder above."""
    old_parts, new_parts = old.split(b"/"), new.split(b"/")
    while old_parts and new_parts and old_parts[-1] == new_parts[-1]:
        del old_parts[-1], new_parts[-1]
    return b"/".join(old_parts), b"/".join(new_parts)
