"""Whether an archive is as it was written, and if not, whether it can be mended."""

from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.losses import (
    Losses,
    access_hint,
    describe_reasons,
    losses,
    tables_lacking,
    warn_of_files_not_checked,
)
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.opened.places import (
    manifest_listings,
    manifest_state,
    places_left_out,
    stale_manifests,
)
from rfc_cli.archives.reading.checking import beyond_repair, check
from rfc_cli.archives.reading.findings import Findings
from rfc_cli.archives.results.verify import Status, VerifyResult
from rfc_cli.errors import UsageError
from rfc_cli.format.identity import TABLE_COPIES
from rfc_cli.observer import Work
from rfc_cli.selection import Paths
from rfc_cli.storage.locations import Locations
from rfc_cli.wording import NOTHING_LOST


def verify_archive(
    sources: Locations, archive_id: str | None, work: Work, *, deep: bool, paths: Paths = ()
) -> VerifyResult:
    with open_archive(sources, archive_id, work) as archive:
        if paths:
            raise UsageError("--path is for a protected folder", "An archive is checked whole.")
        archive, findings = check(archive, deep=deep)
        warn_of_files_not_checked(archive)
        return verdict(archive, findings)


def verdict(archive: Archive, findings: Findings) -> VerifyResult:
    lost, manifest, tables = losses(archive), manifest_state(archive), tables_lacking(archive)
    notes = places_left_out(archive)
    amiss = lost.missing or lost.damaged or lost.unreachable or manifest != "sound" or tables
    status: Status = "repairable" if amiss else "healthy"
    hint = "Run `rfc repair` on the same sources." if amiss else ""
    if notes:
        hint = "Give every place. If one is dead, run `rfc repair` with --to NEW."
    notes = describe_reasons(archive) + notes
    if error := beyond_repair(archive, findings):
        status, notes = "unrecoverable", [error.message, *error.details]
        hint = "Find more shards, or run `rfc decode --salvage` for what is left."
    if lost.unreachable or (manifest == "unreachable" and not (lost.missing or lost.damaged)):
        hint = access_hint(archive)
    if lost.unreachable and not error:
        notes.append(NOTHING_LOST)
    if manifest not in ("sound", "unreachable"):
        listings = ", ".join(listing.place.label for listing in stale_manifests(archive))
        notes.append(f"the manifest in {listings} is {manifest}")
    if tables:
        notes.append(f"{tables} of the {TABLE_COPIES} checksum tables are missing or damaged")
    damaged = not archive.data_shards.isdisjoint(lost.damaged)
    state, finding, step = archive.data.advise(damaged=damaged, mendable=not error)
    if state == "touched" and not _can_record_mtime(archive, lost):
        state, finding, step = "sound", "", ""
    if finding and not any(finding in note for note in notes):
        notes.append(finding)
    if step and not lost.unreachable and not (state == "touched" and amiss):
        hint = step
    return VerifyResult(
        name=archive.name,
        id=archive.identity.id.hex(),
        status=status,
        shards=archive.graph.n,
        **vars(lost),
        manifest=manifest,
        spare=findings.spare,
        blake3=archive.summary.blake3.hex(),
        notes=notes,
        hint=hint,
        bytes_read=archive.bytes_read,
        file_state=state,
    )


def _can_record_mtime(archive: Archive, lost: Losses) -> bool:
    checked = archive.data_shards.isdisjoint(lost.unreachable)
    return checked and any(listing.place.writable() for listing in manifest_listings(archive))
