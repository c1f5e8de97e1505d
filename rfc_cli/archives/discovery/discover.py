"""From what the user typed to one archive, and the files that may hold it."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from rfc_cli.archives.discovery.choice import Candidate, choose, group_by_archive, search, suffices
from rfc_cli.archives.discovery.containers import sound_frames
from rfc_cli.archives.discovery.files import File
from rfc_cli.archives.discovery.listing import Listing, probe
from rfc_cli.archives.discovery.sources import SLOW_AFTER, Sources
from rfc_cli.archives.format.manifest import Manifest
from rfc_cli.errors import RfcError
from rfc_cli.format.description import Description
from rfc_cli.format.frames import TABLE, Framing
from rfc_cli.format.identity import Identity, Summary
from rfc_cli.format.names import SUFFIX, holds_catalogue
from rfc_cli.observer import Observer
from rfc_cli.storage.place import Place

FirstReads = Callable[[Description, frozenset[int]], Iterable[int]]
"""The shards that an operation expects to read, given those that are absent."""


@dataclass(frozen=True, eq=False)
class Discovery(Description):
    sources: Sources
    manifest: Manifest | None
    digests: Mapping[int, int]
    probed: bool
    """Every file's ends have been read. Otherwise a shard's name is taken at its word."""


class FolderParityError(RfcError):
    def __init__(self, place: Place) -> None:
        super().__init__(
            f"{place.label} is the parity of a protected folder",
            "`rfc protect FOLDER --redundancy SHARE` changes its strength.",
        )
        self.place = place


def any_shard(description: Description, absent: frozenset[int]) -> Iterable[int]:
    return description.stored


def discover(
    sources: Sources,
    archive_id: str | None,
    observer: Observer,
    *,
    first_reads: FirstReads | None,
    skip_slow: bool,
) -> Discovery:
    """With `first_reads`, a sound manifest spares us opening every shard to learn what it is.

    With `skip_slow`, places that are not needed are not waited for long.
    """
    sources.collect(lambda: skip_slow and _enough(sources), SLOW_AFTER)
    candidate = _by_manifest(sources, archive_id, first_reads) if first_reads else None
    probed = candidate is None
    if candidate is None:
        sources.collect()
        _set_folder_parity_aside(sources)
        probe(sources.files)
        candidate = choose(sources, archive_id, observer)
    summary = candidate.summary or _recover_summary(sources, candidate.identity)
    digests = {r.index: r.digest for r in candidate.records if r.summary == summary}
    if manifest := candidate.manifest:
        digests |= {i: digest for i, digest in enumerate(manifest.digests) if digest is not None}
    identity, batches = candidate.identity, candidate.batches
    return Discovery(identity, summary, batches, sources, manifest, digests, probed)


def summaries_in(listing: Listing, observer: Observer) -> list[tuple[Identity, Summary]]:
    """What the archives in a folder say of their input, with each mtime that is on record.

    That is all that any command could find there. No manifest or name is taken at its word.
    """
    sources = Sources([listing])
    probe(sources.files)
    said = []
    for candidate in search(sources, observer, lambda found: False):
        summary = candidate.summary or _recover_summary(sources, candidate.identity)
        if summary.blake3:
            mtimes = {summary.mtime_ns}.union(*(m.mtimes for m in candidate.manifests))
            said += [(candidate.identity, replace(summary, mtime_ns=mtime)) for mtime in mtimes]
    return said


def _set_folder_parity_aside(sources: Sources) -> None:
    named = {place.location for place in sources.places}.union(sources.originals)
    for listing in [one for one in sources.listings if holds_catalogue(one.names)]:
        if listing.place.location in named:
            raise FolderParityError(listing.place)
        if len(sources.listings) > 1:
            sources.listings.remove(listing)


def _enough(sources: Sources) -> bool:
    manifest = next((listing.manifest for listing in sources.listings if listing.manifest), None)
    shards = [file.hint for file in sources.files if file.hint is not None]
    return manifest is not None and suffices(manifest.identity, manifest.m, shards)


def _by_manifest(
    sources: Sources, archive_id: str | None, first_reads: FirstReads
) -> Candidate | None:
    """The archive that the manifests agree on, if the first shard to be read bears them out."""
    probe(file for file in sources.files if file.hint is None)
    candidates = list(group_by_archive(sources.listings).values())
    doubtful = any(
        listing.unfinished() or any(isinstance(m, RfcError) for m in listing.manifests.values())
        for listing in sources.listings
    )
    if doubtful or len(candidates) != 1 or not (manifest := candidates[0].manifest):
        return None
    identity = manifest.identity
    description = Description(identity, manifest.summary, manifest.batches)
    if identity.in_place or not identity.id.hex().startswith((archive_id or "").lower()):
        return None
    holders: dict[int, list[File]] = {}
    for file in sources.files:
        record = file.probed.record if file.probed else None
        if (index := record.index if record else file.hint) not in (None, TABLE):
            holders.setdefault(index or 0, []).append(file)
    if any(index not in description.stored for index in holders):
        return None
    wanted = first_reads(description, frozenset(description.stored).difference(holders))
    choices = [(index, file) for index in wanted for file in holders.get(index, ())]
    if not choices:
        return None
    index, file = min(choices, key=lambda choice: choice[1].place.remote)
    end = file.ends().trailer
    agrees = end and (end.identity, end.summary, end.index) == (identity, manifest.summary, index)
    return candidates[0] if end and agrees and end.batch[1] <= manifest.m else None


def _recover_summary(sources: Sources, identity: Identity) -> Summary:
    """No file ends with a trailer. Search for one, or else go by the frames, with no BLAKE3."""
    for file in sources.files:
        for record in file.stray_records():
            if record.identity == identity and record.summary:
                return record.summary
    name, size = "", 0
    for file in sources.files:
        for frame in sound_frames(file, Framing(identity)):
            name = file.place.name.removesuffix(SUFFIX)
            size = max(size, frame.stripe * identity.k * identity.block_size + frame.filled)
    return Summary(os.fsencode(name), size, None, 0, b"")
