"""Finding every archive under some roots, and joining its places by id."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rfc_cli.archive.choice import Candidate, tally
from rfc_cli.archive.folders import Folder, probe, read_folder
from rfc_cli.archive.names import MANIFEST, SUFFIX, hinted_index, safe_name
from rfc_cli.archive.sources import Sources, as_list
from rfc_cli.errors import CorruptError, RfcError
from rfc_cli.format.geometry import Geometry
from rfc_cli.storage.locations import open_place
from rfc_cli.storage.place import Place


@dataclass
class Found:
    id: str
    name: str
    size: int
    stripes: int
    sources: list[str] = field(default_factory=list)
    """Its folders, with the credentials of the roots that led to them. Never shown."""
    labels: list[str] = field(default_factory=list)


@dataclass
class Survey:
    archives: list[Found]
    failures: list[tuple[str, RfcError]]
    """Roots that could not be listed, and archive folders that could not be understood."""


def survey(roots: Sources) -> Survey:
    found: dict[str, Found] = {}
    failures = []
    homes: dict[str, set[str]] = {}
    silent: list[Place] = []
    vacant: list[Place] = []
    seen = set()
    for root in map(open_place, as_list(roots)):
        vacant.append(root)
        for folder in _archive_folders(root):
            label = folder.place.label
            if folder.place.location in seen:
                continue
            seen.add(folder.place.location)
            if folder.trouble:
                failures.append((label, RfcError(folder.complaint())))
                silent += [folder.place] * folder.unreachable
                continue
            candidates = _identify(folder)
            if not candidates and (error := _puzzle(folder)):
                failures.append((label, error))
            vacant += [folder.place] * (not candidates)
            for candidate in candidates:
                key, summary = candidate.identity.id.hex(), candidate.summary
                size = summary.size if summary else 0
                name = safe_name(summary.name) if summary else folder.place.name
                stripes = Geometry(candidate.identity, size).stripes
                entry = found.setdefault(key, Found(key, name, size, stripes))
                entry.sources.append(folder.place.source)
                entry.labels.append(label)
                places = (home.location for m in candidate.manifests for home in m.places)
                homes.setdefault(key, set()).update(places)
    for key, entry in found.items():
        entry.sources += _silent_or_emptied(entry, homes[key], silent, vacant)
    return Survey(sorted(found.values(), key=lambda entry: (entry.name, entry.id)), failures)


def _silent_or_emptied(
    entry: Found, homes: set[str], silent: list[Place], roots: list[Place]
) -> list[str]:
    """Recorded places that lie under a root but yielded nothing. They are sources all the same:
    one that is unreachable must not count as lost, and one that was wiped can be refilled."""
    sources = []
    for home in sorted(homes):
        for root in [*silent, *roots]:
            if f"{home}/".startswith(f"{root.location}/"):
                place = root
                for part in home[len(root.location) :].split("/")[1:]:
                    place = place.child(part) if part not in ("", ".", "..") else place
                if place.source not in entry.sources:
                    sources.append(place.source)
                break
    return sources


def _archive_folders(root: Place) -> Iterator[Folder]:
    pending = [root]
    while pending:
        place = pending.pop()
        try:
            entries = place.entries() if place.listable else None
        except OSError as error:
            if place is root or place.name != "lost+found":
                yield Folder(place, trouble=error)
            continue
        names = [entry.name for entry in entries or ()]
        sharded = any(hinted_index(name) is not None for name in names)
        if entries is None or sharded or MANIFEST in names or place.name.endswith(SUFFIX):
            folder = read_folder(place, entries)
            yield folder
            folder.close()
        pending += [place.child(e.name) for e in reversed(entries or ()) if e.kind == "folder"]


def _identify(folder: Folder) -> list[Candidate]:
    """The archives in a folder. A manifest that one shard bears out spares probing the rest."""
    if not (folder.manifest or _looks_like_ours(folder)):
        return []
    probe([file for file in folder.files if file.hint is not None][:1])
    candidates = list(tally([folder]).values())
    if len(candidates) != 1 or not (candidates[0].records and candidates[0].manifests):
        probe(folder.files)
        candidates = list(tally([folder]).values())
    finished = [
        c for c in candidates if c.manifests or c.identity.id.hex() not in folder.unfinished()
    ]
    return [candidate for candidate in finished if candidate.records] or finished


def _looks_like_ours(folder: Folder) -> bool:
    """Many programs call something manifest.json."""
    return folder.place.name.endswith(SUFFIX) or any(f.hint is not None for f in folder.files)


def _puzzle(folder: Folder) -> RfcError | None:
    refusals = [m for m in folder.manifests.values() if isinstance(m, RfcError)]
    refusals += [f.probed.refusal for f in folder.files if f.probed and f.probed.refusal]
    if not _looks_like_ours(folder) or not (folder.files or folder.manifests):
        return None
    if folder.unfinished():
        return RfcError(f"{folder.place.label} holds an encode that has not finished")
    telling = [refusal for refusal in refusals if not isinstance(refusal, CorruptError)]
    return telling[0] if telling else RfcError(f"{folder.place.label} holds no readable archive")
