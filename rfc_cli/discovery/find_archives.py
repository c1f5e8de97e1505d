"""Finding every archive under some roots, and joining its places by id."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rfc_cli.discovery.choice import Candidate, suffices, tally
from rfc_cli.discovery.listing import Folder, probe, read_folder
from rfc_cli.discovery.sources import Sources, as_list
from rfc_cli.errors import CorruptError, RfcError
from rfc_cli.format.frames import TABLE
from rfc_cli.format.geometry import Geometry
from rfc_cli.format.names import MANIFEST, SUFFIX, hinted_index, safe_name
from rfc_cli.storage.locations import open_place
from rfc_cli.storage.place import Place
from rfc_cli.writing.staging import distinct


@dataclass
class Found:
    id: str
    name: str
    size: int
    stripes: int
    sources: list[str]
    """Its folders, with the credentials of the roots that led to them. Never shown."""
    labels: list[str]


@dataclass
class Survey:
    archives: list[Found]
    failures: list[tuple[str, RfcError]]
    """Roots that could not be listed, and archive folders that could not be understood."""


class _Sighting(NamedTuple):
    """One folder's part of one archive."""

    place: Place
    candidate: Candidate
    shards: set[int]

    @property
    def homes(self) -> set[str]:
        return {home.location for m in self.candidate.manifests for home in m.places}


def survey(roots: Sources) -> Survey:
    sightings: dict[bytes, list[_Sighting]] = {}
    failures = []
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
            named = {file.hint for file in folder.files if file.hint is not None}
            for candidate in candidates:
                sighting = _Sighting(folder.place, candidate, (named | candidate.shards) - {TABLE})
                sightings.setdefault(candidate.identity.id, []).append(sighting)
    found = [
        _found(copy, [*silent, *vacant]) for own in sightings.values() for copy in _copies(own)
    ]
    return Survey(sorted(found, key=lambda entry: (entry.name, entry.id)), failures)


def _copies(sightings: list[_Sighting]) -> list[list[_Sighting]]:
    """Places complete one another and are joined. A folder that repeats the others is a mirror,
    and is scrubbed by itself, or they would hide its losses."""
    homes = set[str]().union(*(sighting.homes for sighting in sightings))
    joined = [s for s in sightings if s.homes or s.place.location in homes]
    held, mirrors = set[int]().union(*(s.shards for s in joined)), []
    for sighting in sorted((s for s in sightings if s not in joined), key=lambda s: -len(s.shards)):
        repeats = 2 * len(sighting.shards & held) > len(sighting.shards)
        emptied = not sighting.shards and sighting.place.name.endswith(SUFFIX)
        if joined and (repeats or emptied):
            mirrors.append([sighting])
        else:
            joined.append(sighting)
            held |= sighting.shards
    m = max(sighting.candidate.batches[-1] for sighting in sightings)
    if mirrors and suffices(sightings[0].candidate.identity, m, held):
        return [joined, *mirrors]
    return [sightings]


def _found(sightings: list[_Sighting], roots: list[Place]) -> Found:
    first = max(sightings, key=lambda sighting: sighting.candidate.summary is not None)
    identity, summary = first.candidate.identity, first.candidate.summary
    size = summary.size if summary else 0
    homes = set[str]().union(*(sighting.homes for sighting in sightings))
    places = distinct([*(sighting.place for sighting in sightings), *_under(roots, homes)])
    return Found(
        id=identity.id.hex(),
        name=safe_name(summary.name) if summary else first.place.name,
        size=size,
        stripes=Geometry(identity, size).stripes,
        sources=[place.source for place in places],
        labels=[place.label for place in places],
    )


def _under(roots: list[Place], homes: set[str]) -> Iterator[Place]:
    """The recorded places that lie under a root. Those that yielded nothing are sources all the
    same: one that is unreachable must not count as lost, and one that was wiped can be refilled."""
    for home in sorted(homes):
        for place in roots:
            if f"{home}/".startswith(f"{place.location}/"):
                for part in home[len(place.location) :].split("/")[1:]:
                    place = place.child(part) if part not in ("", ".", "..") else place
                yield place
                break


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
    if _looks_like_ours(folder) and folder.access_error():
        return RfcError(folder.complaint())
    if not _looks_like_ours(folder) or not (folder.files or folder.manifests):
        return None
    if folder.unfinished():
        return RfcError(f"{folder.place.label} holds an encode that has not finished")
    telling = [refusal for refusal in refusals if not isinstance(refusal, CorruptError)]
    return telling[0] if telling else RfcError(f"{folder.place.label} holds no readable archive")
