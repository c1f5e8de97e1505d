"""Whether one file or subfolder is protected. No contents are read."""

from collections import Counter
from collections.abc import Container, Iterator

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import path_of, placement
from rfc_cli.folders.catalogue.paths import is_folder, is_within, shown
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.history.old_files import is_present
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.strength import Losses
from rfc_cli.folders.results.status import PathStatus
from rfc_cli.selection import Selection, plain
from rfc_cli.wording import count, name_bytes

_PROTECTED = "protected"
_SENTENCES = {
    "damaged": "was found damaged, and has not been mended",
    "unreadable": "cannot be looked at, or its disk is not mounted",
    "missing": "is missing. `rfc restore` brings it back if enough around it is sound",
    "changed": "is not protected as it is now: it has changed since the last run",
    "added": "is not protected yet: it has come since the last run",
    "exposed": "is exposed: so much around it is lost that it would not come back",
    "too large": "is protected against rot, but is too large to come back if lost whole",
    _PROTECTED: "is protected",
    "excluded": "is not protected: it is left out",
    "let go": "is missing, and a run has let it go. `rfc restore` brings back its old version",
}
"""The worst first."""


def path_statuses(
    protected: ProtectedFolder,
    changes: Changes,
    damaged: Container[bytes],
    chosen: Selection,
    losses: Losses,
) -> list[PathStatus]:
    names = [name for name in chosen.given if name]
    if not names:
        return []
    tallies, files = {name: Counter[str]() for name in names}, set[str]()
    for path, state in _states(protected, changes, damaged, losses):
        for name in filter(None, chosen.names_above(path)):
            if is_folder(path):
                tallies[name].setdefault(_PROTECTED, 0)  # it is known, even if it holds nothing
                continue
            tallies[name][state] += 1
            if plain(path) == name:
                files.add(name)
    held = (one for one in protected.catalogue.old if is_present(protected.store, one))
    old = Counter(
        n for v in held if not is_folder(v.entry.path) for n in chosen.names_above(v.entry.path)
    )
    statuses = []
    for name, tally in tallies.items():
        if not tally:
            tally[_state_off_record(protected, changes, name, has_old=old[name] > 0)] = 1
            files.add(name)
        state = next((state for state in _SENTENCES if tally[state]), _PROTECTED)
        if name in files:
            sentence = f"{name} {_SENTENCES[state]}."
        else:
            parts = ", ".join(f"{tally[state]:,} {state}" for state in _SENTENCES if tally[state])
            sentence = f"{name} has {count(tally.total(), 'file')}{f': {parts}' if parts else ''}."
        statuses.append(
            PathStatus(name, state, state in (_PROTECTED, "too large"), sentence, old[name])
        )
    return statuses


def _states(
    protected: ProtectedFolder, changes: Changes, damaged: Container[bytes], losses: Losses
) -> Iterator[tuple[bytes, str]]:
    """Of all that is on record or in the folder."""
    outlives = {number: one.outlives for number, one in protected.catalogue.segments.items()}
    exposed = set(map(path_of, losses.exposed_records()))
    for record in changes.records:
        path, where = path_of(record), placement(record)
        if path in damaged:
            yield path, "damaged"
        elif is_within(path, changes.unreadable):
            yield path, "unreadable"
        elif path in exposed:
            yield path, "exposed"
        else:
            yield (
                path,
                "too large"
                if where.segment and where.size > outlives[where.segment]
                else _PROTECTED,
            )
    for path in map(path_of, changes.fresh):
        if path in damaged:
            yield path, "damaged"
        else:
            yield path, "changed" if path in changes.changed else "added"
    yield from (
        (entry.path, "missing") for entry in changes.missing() if entry.path not in changes.moved
    )


def _state_off_record(
    protected: ProtectedFolder, changes: Changes, name: str, *, has_old: bool
) -> str:
    path = name_bytes(name)
    if changes.is_out_of_sight(path):
        return "unreadable"
    if protected.folder.status(path):
        return "excluded"
    if has_old:
        return "let go"
    for new, old in changes.moved.items():
        if plain(old) == name:
            raise RfcError(f"{name} has moved to {shown(new)}")
    raise RfcError(f"{protected.name} has no {name}", "`rfc ls` lists what it has.")
