"""Which recorded files some paths mean, in a folder that has changed since."""

from rfc_cli.folders.catalogue.entries import (
    Entry,
    unpack,
)
from rfc_cli.folders.catalogue.paths import is_folder
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.selection import Selection
from rfc_cli.wording import count, name_text


def chosen_entries(protected: ProtectedFolder, changes: Changes, chosen: Selection) -> list[Entry]:
    """In order. A file that has moved is known by both its paths, and comes under the new one."""
    warn = protected.work.observer.warn
    entries, moved_back = [], _moves_to_take_back(changes)
    left = {old: new for old, new in changes.new_paths().items() if not is_folder(old)}
    for entry in map(unpack, changes.records):
        old_path = changes.recorded_path(entry.path)
        if entry.path in moved_back:
            entry = entry._replace(path=old_path)
        if chosen.has(entry.path) or chosen.has(old_path):
            entries.append(entry)
        if entry.path != old_path and entry.path in left and chosen.has(entry.path):
            warn(
                f"{entry.name} is now the file that was protected as {name_text(old_path)}. "
                f"The one that had its name is at {name_text(left[entry.path])}"
            )
    for path in filter(chosen.has, changes.gone):
        if path in changes.changed or path in changes.moved:
            warn(f"{name_text(path)} has changed since; this is what was protected")
        entries.append(unpack(changes.gone[path]))
    protected.require_found(chosen)
    if added := sum(chosen.has(path) for path in changes.added() if not is_folder(path)):
        warn(f"leaving out {count(added, 'file')} that came after the last `rfc protect`")
    return sorted(entries)


def _moves_to_take_back(changes: Changes) -> set[bytes]:
    """A file that was moved over another comes under its old path, so that both can."""
    paths = set()
    for path in changes.moved_over():
        while path in changes.moved and path not in paths:
            paths.add(path)
            path = changes.moved[path]
    return paths
