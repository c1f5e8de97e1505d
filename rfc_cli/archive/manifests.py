"""Keeping the manifest in each of an archive's places true."""

from collections.abc import Mapping
from dataclasses import replace

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.places import main_folder, only_in_containers, sites
from rfc_cli.discovery.listing import Folder
from rfc_cli.format.frames import TABLE
from rfc_cli.format.manifest import Home, Manifest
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


def _homes(archive: Archive, written: Mapping[int, Place]) -> tuple[Home, ...]:
    """Shards stay on record where they were, unless they are now found only somewhere else."""
    spread = sites(archive)
    where = {
        index: site.place.location if site.place else site.home.location
        for site in spread
        for index in site.home.shards
    }
    order = list(where.values())
    proper = {folder.place.location for folder in archive.folders if _is_place(archive, folder)}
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
    return tuple(Home(at, tuple(sorted(i for i in where if where[i] == at))) for at in locations)


def _is_place(archive: Archive, folder: Folder) -> bool:
    """As opposed to a folder into which some shards have strayed."""
    return bool(
        archive.held_by(folder) and (folder.manifests or folder.place.name.endswith(SUFFIX))
    )


def manifest_folders(archive: Archive) -> list[Folder]:
    """The folders that should hold a manifest of this archive."""
    folders = [folder for folder in archive.folders if _is_place(archive, folder)]
    listed = any(not folder.trouble for folder in archive.folders)
    if not folders and listed and not only_in_containers(archive):
        folders = [main_folder(archive)]
    return [
        folder
        for folder in folders
        if folder.whole
        and MANIFEST not in folder.refused
        and not _describes_another(archive, folder)
    ]


def _describes_another(archive: Archive, folder: Folder) -> bool:
    """Whether the manifest here belongs to an archive whose shards share the folder."""
    other = folder.manifest
    if not other or other.identity == archive.identity:
        return False
    records = (file.probed.record for file in folder.files if file.probed)
    return any(record and record.identity == other.identity for record in records)


def stale_manifests(archive: Archive) -> list[Folder]:
    """The folders whose manifest is missing, damaged or out of date."""

    def current(folder: Folder) -> bool:
        manifest = folder.manifest
        if manifest and manifest.identity == archive.identity and not folder.place.writable():
            return True  # on read-only media, one that is merely behind is as good as it can be
        return (
            manifest is not None
            and manifest == archive.manifest
            and manifest.m == archive.graph.m
            and all(d in (None, archive.digests.get(i)) for i, d in enumerate(manifest.digests))
        )

    return [folder for folder in manifest_folders(archive) if not current(folder)]


def manifest_state(archive: Archive) -> str:
    stale = stale_manifests(archive)
    if not stale:
        refused = any(MANIFEST in folder.refused for folder in archive.folders)
        return "unreachable" if refused else "sound"
    own = (archive.identity, archive.summary)
    if all(f.manifest and (f.manifest.identity, f.manifest.summary) == own for f in stale):
        return "stale"
    return "damaged" if any(MANIFEST in folder.manifests for folder in stale) else "missing"
