"""Finding every archive under some roots, and joining its places by id."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rfc_cli.archives.discovery.choice import (
    Candidate,
    group_by_archive,
    suffices,
    without_stray_parity,
)
from rfc_cli.archives.discovery.listing import Listing, list_place, probe
from rfc_cli.errors import CorruptError, RfcError
from rfc_cli.format.frames import TABLE
from rfc_cli.format.geometry import Geometry
from rfc_cli.format.names import MANIFEST, SUFFIX, hinted_index, holds_catalogue, safe_name
from rfc_cli.storage.locations import Locations, as_list, open_place
from rfc_cli.storage.place import Place, distinct


@dataclass
class Found:
    id: str
    name: str
    size: int
    stripes: int
    sources: list[str]
    """Its folders, with the credentials of the roots that led to them. Never shown."""
    labels: list[str]
    locations: list[str]
    stored: int
    """About how many bytes a check reads."""
    needs_own_turn: bool
    """Its repair could meet that of another archive, in a folder or in a protected file."""
    may_be_replaced: bool
    """Other archives lie in its folders, and the manifests do not say that it alone counts."""


class _Part(NamedTuple):
    """One folder's part of one archive."""

    place: Place
    candidate: Candidate
    shards: set[int]
    has_rivals: bool
    lacks_manifest: bool

    @property
    def homes(self) -> set[str]:
        return {home.location for m in self.candidate.manifests for home in m.places}


class Finds(NamedTuple):
    archives: list[Found]
    parities: list[Place]
    """Those of protected folders."""
    failures: list[tuple[str, RfcError]]
    """The roots that could not be listed, and the folders that made no sense."""


def find_archives(roots: Locations) -> Finds:
    parts: dict[bytes, list[_Part]] = {}
    failures, parities = [], []
    silent: list[Place] = []
    vacant: list[Place] = []
    seen = set()
    for root in map(open_place, as_list(roots)):
        vacant.append(root)
        for listing in _archive_folders(root):
            label = listing.place.label
            if listing.place.location in seen:
                continue
            seen.add(listing.place.location)
            if listing.error:
                failures.append((label, RfcError(listing.complaint())))
                if listing.unreachable:
                    silent.append(listing.place)
                continue
            if holds_catalogue(listing.names):
                parities.append(listing.place)
                continue
            candidates = _identify(listing)
            if not candidates and (error := _why_unreadable(listing)):
                failures.append((label, error))
            if not candidates:
                vacant.append(listing.place)
            named = {file.hint for file in listing.files if file.hint is not None}
            for candidate in without_stray_parity(candidates, listing.unfinished()):
                shards = (named | candidate.shards) - {TABLE}
                part = _Part(
                    listing.place, candidate, shards, len(candidates) > 1, not listing.manifest
                )
                parts.setdefault(candidate.identity.id, []).append(part)
    copies = [copy for own in parts.values() for copy in _copies(own)]
    claimants = _claimants(parts)
    parities_by_size = Counter(map(_protected_size, copies))
    found = [_found(copy, [*silent, *vacant], claimants, parities_by_size) for copy in copies]
    return Finds(sorted(found, key=lambda entry: (entry.name, entry.id)), parities, failures)


def _copies(parts: list[_Part]) -> list[list[_Part]]:
    """Places complete one another and are joined. A folder that repeats the others is a mirror,
    and is scrubbed by itself, or they would hide its losses."""
    homes = set[str]().union(*(part.homes for part in parts))
    joined = [s for s in parts if s.homes or s.place.location in homes]
    held, mirrors = set[int]().union(*(s.shards for s in joined)), []
    for part in sorted((s for s in parts if s not in joined), key=lambda s: -len(s.shards)):
        repeats = 2 * len(part.shards & held) > len(part.shards)
        emptied = not part.shards and part.place.name.endswith(SUFFIX)
        if joined and (repeats or emptied):
            mirrors.append([part])
        else:
            joined.append(part)
            held |= part.shards
    if mirrors and _suffice(parts, held):
        return [joined, *mirrors]
    return [parts]


def _suffice(parts: list[_Part], shards: set[int]) -> bool:
    m = max(part.candidate.batches[-1] for part in parts)
    return suffices(parts[0].candidate.identity, m, shards)


def _claimants(parts: dict[bytes, list[_Part]]) -> dict[str, set[bytes]]:
    """By folder: the ids of the archives that have a right to it.

    Those are the ones with a manifest there, however few of their shards were found. If there is
    none, they are those that record it, have enough shards, and still lie in a recorded place.
    """
    present, absent = defaultdict[str, set[bytes]](set), defaultdict[str, set[bytes]](set)
    for archive_id, own in parts.items():
        for part in own:
            if part.candidate.manifests:
                present[part.place.location].add(archive_id)
        homes = [home for part in own if part.place.location in part.homes for home in part.homes]
        if homes and _suffice(own, set[int]().union(*(part.shards for part in own))):
            for home in homes:
                absent[home].add(archive_id)
    return absent | present


def _folders_to_write(parts: list[_Part]) -> set[str]:
    """The folders that a repair writes to: its own, and the recorded ones that it would refill."""
    held = set[int]().union(*(part.shards for part in parts))
    homes = (home for part in parts for m in part.candidate.manifests for home in m.places)
    to_refill = {home.location for home in homes if held.isdisjoint(home.shards)}
    return to_refill.union(part.place.location for part in parts)


def _protected_size(parts: list[_Part]) -> int | None:
    """The size of the file that this is parity for. Its name may differ from parity to parity."""
    said = (part.candidate.summary for part in parts if part.candidate.identity.in_place)
    return next((summary.size for summary in said if summary), None)


def _found(
    parts: list[_Part],
    roots: list[Place],
    claimants: dict[str, set[bytes]],
    parities_by_size: Counter[int | None],
) -> Found:
    first = max(parts, key=lambda part: part.candidate.summary is not None)
    identity, summary = first.candidate.identity, first.candidate.summary
    size = summary.size if summary else 0
    homes = set[str]().union(*(part.homes for part in parts))
    places = distinct([*(part.place for part in parts), *_under(roots, homes)])
    folders = homes.union(part.place.location for part in parts)
    contested = {folder for folder in folders if claimants.get(folder, set()) - {identity.id}}
    has_no_manifest = not any(part.candidate.manifests for part in parts)
    shares_a_folder = bool(contested) or any(part.has_rivals for part in parts)
    may_share_its_file = identity.in_place and parities_by_size[size] > 1
    return Found(
        id=identity.id.hex(),
        name=safe_name(summary.name) if summary else first.place.name,
        size=size,
        stripes=Geometry(identity, size).stripes,
        sources=[place.source for place in places],
        labels=[place.label for place in places],
        locations=sorted(place.location for place in places),
        stored=size + size * first.candidate.batches[-1] // identity.k,
        needs_own_turn=shares_a_folder or may_share_its_file,
        may_be_replaced=not contested.isdisjoint(_folders_to_write(parts))
        or (has_no_manifest and any(part.has_rivals and part.lacks_manifest for part in parts)),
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


def _archive_folders(root: Place) -> Iterator[Listing]:
    pending = [root]
    while pending:
        place = pending.pop()
        try:
            entries = place.entries() if place.listable else None
        except OSError as error:
            if place is root or place.name != "lost+found":
                yield Listing(place, error=error)
            continue
        names = [entry.name for entry in entries or ()]
        sharded = any(hinted_index(name) is not None for name in names) or holds_catalogue(names)
        if entries is None or sharded or MANIFEST in names or place.name.endswith(SUFFIX):
            listing = list_place(place, entries)
            yield listing
            listing.close()
        pending += [place.child(e.name) for e in reversed(entries or ()) if e.kind == "folder"]


def _identify(listing: Listing) -> list[Candidate]:
    """The archives in a folder. A manifest that one shard bears out spares probing the rest."""
    if not (listing.manifest or _looks_like_ours(listing)):
        return []
    probe([file for file in listing.files if file.hint is not None][:1])
    candidates = list(group_by_archive([listing]).values())
    if len(candidates) != 1 or not (candidates[0].records and candidates[0].manifests):
        probe(listing.files)
        candidates = list(group_by_archive([listing]).values())
    finished = [
        c for c in candidates if c.manifests or c.identity.id.hex() not in listing.unfinished()
    ]
    return [candidate for candidate in finished if candidate.records] or finished


def _looks_like_ours(listing: Listing) -> bool:
    """Many programs call something manifest.json."""
    return listing.place.name.endswith(SUFFIX) or any(f.hint is not None for f in listing.files)


def _why_unreadable(listing: Listing) -> RfcError | None:
    refusals = [m for m in listing.manifests.values() if isinstance(m, RfcError)]
    refusals += [f.probed.refusal for f in listing.files if f.probed and f.probed.refusal]
    if _looks_like_ours(listing) and listing.access_error():
        return RfcError(listing.complaint())
    if not _looks_like_ours(listing) or not (listing.files or listing.manifests):
        return None
    if listing.unfinished():
        return RfcError(f"{listing.place.label} holds an encode that has not finished")
    telling = [refusal for refusal in refusals if not isinstance(refusal, CorruptError)]
    return telling[0] if telling else RfcError(f"{listing.place.label} holds no readable archive")
