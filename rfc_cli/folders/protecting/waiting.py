"""Missing files that stay on record until an absent disk is back."""

from rfc_cli.folders.catalogue.paths import parent_of
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.survey import NOT_MOUNTED
from rfc_cli.folders.history.side_files import main_file_of
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.selection import excluder, is_left_out

WAITS_FOR_A_DISK = "it is missing, and its old version cannot be rebuilt while a disk is away"


def hold_back_what_needs_an_absent_disk(protected: ProtectedFolder, changes: Changes) -> None:
    """To let such a file go now would lose it for good. It counts as out of sight instead.

    A side file never waits, since its record would then pass for that of a later main file.
    """
    if NOT_MOUNTED not in changes.unreadable.values() or not protected.catalogue.keep:
        return
    excluded = excluder(protected.catalogue.exclude)
    missing = [
        entry
        for entry in changes.missing()
        if entry.segment and not is_left_out(entry.path, excluded)
        if not (_name_is_taken(entry.path, changes) or main_file_of(entry.path))
    ]
    contents = changes.contents(protected)
    contents.expect(missing)
    waiting = [entry.path for entry in missing if contents.why_lost(entry)]
    protected.close_contents()
    for path in waiting:
        changes.unreadable[path] = WAITS_FOR_A_DISK
        while path in changes.gone:  # with the folders that went with it
            changes.records.append(changes.gone.pop(path))
            path = parent_of(path)
    changes.records.sort()


def _name_is_taken(path: bytes, changes: Changes) -> bool:
    """By anything, or that of a folder above it by a file."""
    names = [path, path + b"/"]
    while path := parent_of(path):
        names.append(path.removesuffix(b"/"))
    return any(look_up(changes.fresh, name) or look_up(changes.records, name) for name in names)
