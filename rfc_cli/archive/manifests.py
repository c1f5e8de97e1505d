"""Keeping the manifest in each of an archive's places true."""

from collections.abc import Mapping
from dataclasses import replace

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.places import main_listing, only_in_containers, place_states
from rfc_cli.discovery.listing import Listing
from rfc_cli.format.frames import TABLE
from rfc_cli.format.manifest import Manifest, RecordedPlace
from rfc_cli.format.names import MANIFEST, SUFFIX
from rfc_cli.storage.place import Place


def current_manifest(
    archive: Archive, written: Mapping[int, Place], new_mtime_ns: int | None = None
) -> Manifest:
    """The manifest that describes the archive once these shards are written to these places."""
    old = archive.manifest
    unstored = archive.data if archive.original else ()
    manifest = Manifest(
        identity=archive.identity,
        summary=archive.summary,
        batches=archive.batches,
        digests=tuple(
            None if index in unstored else archive.digests.get(index)
            for index in range(archive.graph.n)
        ),
        places=_homes(archive, written),
        original=old.original if old else None,
        revision=old.revision if old else 0,
        later_mtime_ns=old.later_mtime_ns if old and new_mtime_ns is None else new_mtime_ns,
    )
    return replace(manifest, revision=old.revision + 1) if old and manifest != old else manifest


def _homes(archive: Archive, written: Mapping[int, Place]) -> tuple[RecordedPlace, ...]:
    """Shards stay on record where they were, unless they are now found only somewhere else."""
    spread = place_states(archive)
    where = {
        index: known.place.location if known.place else known.recorded.location
        for known in spread
        for index in known.recorded.shards
    }
    order = list(where.values())
    proper = {listing.place.location for listing in archive.listings if _is_place(archive, listing)}
    for index, copies in archive.copies.items():
        found = [copy.file.place.location for copy in copies if copy.file.place.location in proper]
        if found and index != TABLE and where.get(index) not in found:
            where[index] = found[0]
    for index, place in written.items():
        if index != TABLE and index not in archive.copies:
            where[index] = place.location
    locations = [at for at in dict.fromkeys([*order, *where.values()]) if at in set(where.values())]
    if len(locations) < 2 and not spread:
        return ()
    return tuple(
        RecordedPlace(at, tuple(sorted(i for i in where if where[i] == at))) for at in locations
    )


def _is_place(archive: Archive, listing: Listing) -> bool:
    """As opposed to a folder into which some shards have strayed."""
    return bool(
        archive.held_by(listing) and (listing.manifests or listing.place.name.endswith(SUFFIX))
    )


def manifest_listings(archive: Archive) -> list[Listing]:
    """The folders that should hold a manifest of this archive."""
    listings = [listing for listing in archive.listings if _is_place(archive, listing)]
    listed = any(not listing.error for listing in archive.listings)
    if not listings and listed and not only_in_containers(archive):
        listings = [main_listing(archive)]
    return [
        listing
        for listing in listings
        if listing.whole
        and MANIFEST not in listing.refused
        and not _describes_another(archive, listing)
    ]


def _describes_another(archive: Archive, listing: Listing) -> bool:
    """Whether the manifest here belongs to an archive whose shards share the folder."""
    other = listing.manifest
    if not other or other.identity == archive.identity:
        return False
    records = (file.probed.record for file in listing.files if file.probed)
    return any(record and record.identity == other.identity for record in records)


def stale_manifests(archive: Archive) -> list[Listing]:
    """The folders whose manifest is missing, damaged or out of date."""

    def current(listing: Listing) -> bool:
        manifest = listing.manifest
        if manifest and manifest.identity == archive.identity and not listing.place.writable():
            return True  # on read-only media, one that is merely behind is as good as it can be
        return (
            manifest is not None
            and manifest == archive.manifest
            and manifest.m == archive.graph.m
            and all(d in (None, archive.digests.get(i)) for i, d in enumerate(manifest.digests))
        )

    return [listing for listing in manifest_listings(archive) if not current(listing)]


def manifest_state(archive: Archive) -> str:
    stale = stale_manifests(archive)
    if not stale:
        refused = any(MANIFEST in listing.refused for listing in archive.listings)
        return "unreachable" if refused else "sound"
    own = (archive.identity, archive.summary)
    if all(f.manifest and (f.manifest.identity, f.manifest.summary) == own for f in stale):
        return "stale"
    return "damaged" if any(MANIFEST in listing.manifests for listing in stale) else "missing"
