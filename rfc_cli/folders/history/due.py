"""Which paths of a request need any work in the folder itself. No file is read for this."""

from dataclasses import dataclass, field

from rfc_cli.folders.catalogue.paths import is_folder, shown
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.request import Request
from rfc_cli.folders.history.side_files import is_ref_with_a_twin

_MOST_MOVES = 10


@dataclass
class Due:
    """The paths of a request, sorted by what they need. Those that need nothing are left out."""

    to_write: list[bytes] = field(default_factory=list)
    """They are missing, or may have other contents."""
    out_of_sight: list[bytes] = field(default_factory=list)
    only_moved: dict[bytes, bytes] = field(default_factory=dict)
    """Files that are left where they are now."""
    moved_and_edited: dict[bytes, bytes] = field(default_factory=dict)
    """By the paths that they have now, where they keep their later contents."""

    def notes(self) -> list[str]:
        notes = [
            f"{shown(new)} was {shown(old)} then, and has changed since. It stays unless named."
            for new, old in self.moved_and_edited.items()
        ]
        notes += [f"{shown(old)} is now at {shown(new)}" for old, new in self.only_moved.items()]
        if (more := len(notes) - _MOST_MOVES) > 0:
            notes[_MOST_MOVES:] = [f"{more:,} more have moved."]
        return notes


def what_is_due(request: Request, changes: Changes, folder: UserFolder, *, force: bool) -> Due:
    due, moves, wants_the_past = Due(), _moves_of(request, changes), request.wants_the_past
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
            if is_ref_with_a_twin(path, moves[path]):
                is_asked_for = is_named or wants_the_past
            else:
                is_asked_for = is_named and wants_the_past
            if is_asked_for or _renamed(path, moves[path]) in to_undo:
                due.to_write.append(path)
            elif not is_folder(path):
                due.only_moved[path] = moves[path]
        elif not is_there or is_named or is_to_be_replaced:
            due.to_write.append(path)
    for path, earlier in request.moved_and_edited.items():
        if path not in request.picks:
            due.moved_and_edited[path] = earlier
    return due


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
