"""Rebuilding the shards of an archive that are missing or damaged."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial

from rfc_cli.archives.content.restoring import restore_file
from rfc_cli.archives.format.manifest import Manifest
from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.inventory import Effort
from rfc_cli.archives.opened.losses import (
    access_hint,
    describe_reasons,
    losses,
    warn_of_files_not_checked,
    warn_of_reasons,
)
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.opened.places import (
    default_place,
    manifest_listings,
    only_in_containers,
    places_left_out,
    stale_manifests,
)
from rfc_cli.archives.reading.checking import beyond_repair, check, check_shards
from rfc_cli.archives.reading.shortage import shortage, wrong_hash
from rfc_cli.archives.results.repair import RepairedShard, RepairResult
from rfc_cli.archives.writing.manifests import current_manifest
from rfc_cli.archives.writing.rebuild import (
    Rebuilt,
    clear_leftovers,
    new_place,
    place_beside_containers,
    prepare,
    rebuild,
    warn_of_new_source,
)
from rfc_cli.archives.writing.staging import ArchiveStaging
from rfc_cli.archives.writing.worklist import Worklist, make_worklist
from rfc_cli.code.planner import make_plan
from rfc_cli.errors import RfcError, UnrecoverableError, failing_to
from rfc_cli.format.description import Description
from rfc_cli.format.frames import TABLE
from rfc_cli.format.names import ENCODING_MARK, EXTENDING_MARK
from rfc_cli.observer import Work
from rfc_cli.storage.locations import Location, Locations
from rfc_cli.storage.place import Place, distinct, remove_mark
from rfc_cli.wording import shard_list


def repair_archive(
    sources: Locations,
    archive_id: str | None,
    work: Work,
    chosen: frozenset[int] | None = None,
    to: Location | None = None,
    *,
    dry_run: bool = False,
    force: bool = False,
    read_back: bool = False,
) -> RepairResult:
    def first_reads(known: Description, absent: frozenset[int]) -> Iterable[int]:
        return make_plan(known.graph, absent, set(known.stored).intersection(chosen or ())).reads

    observer, reads = work.observer, first_reads if chosen else None
    opening = open_archive(sources, archive_id, work, first_reads=reads, locked=not dry_run)
    with opening as archive, ExitStack() as stack:
        archive.require_summary()
        archive.require_shards(chosen or ())
        spare_place = new_place(archive, to, stack, create=not dry_run) if to else None
        beside = None if to else place_beside_containers(archive, stack)
        if not dry_run:
            clear_leftovers(archive)
        if chosen is None:
            archive, findings = check(archive, deep=True)
            hopeless = beyond_repair(archive, findings)
        else:
            archive, hopeless = _check_chosen(archive, chosen), None
        worklist, place = make_worklist(archive, chosen, spare_place), default_place(archive)
        damaged = not archive.data_shards.isdisjoint(worklist.shards)
        archive.data.begin_repair(place, damaged=damaged, mendable=not hopeless, force=force)
        if not dry_run:
            prepare(archive, worklist.files, stack)
        staging = stack.enter_context(ArchiveStaging(archive, observer, read_back=read_back))
        rebuilt = rebuild(archive, worklist.shards, [] if dry_run else worklist.files, staging)
        proven, undo = chosen is None and not hopeless, None
        mtime_ns = archive.data.new_mtime(place) if proven and not damaged else None
        manifest, places = _new_manifest(
            archive, rebuilt, mtime_ns, mending=chosen is None, moving=bool(to)
        )
        if not dry_run:
            files = staging.manifests(manifest, places) if manifest else []
            staging.sync([*rebuilt.writers, *files])
            staging.publish(rebuilt.writers)
            staging.publish(files)
            restore = partial(_restore, archive)
            undo = archive.data.mend(place, staging.keep_replaced, restore, proven=proven)
            if proven:
                _clear_marks(archive)
        failed = rebuilt.unsolved | rebuilt.mismatched
        result = RepairResult(
            name=archive.name,
            repaired=[
                RepairedShard(
                    i, "global" if i in rebuilt.solved_globally else "local", sorted(helpers)
                )
                for i, helpers in sorted(rebuilt.helpers.items())
                if i not in failed and i != TABLE
            ],
            manifests=len(places),
            tables=sum(t.shard == TABLE and TABLE not in failed for t in worklist.files),
            replaced_bytes=undo,
            bytes_read=archive.bytes_read,
            dry_run=dry_run,
            reasons=losses(archive).reasons,
            file=next((file.path for file in archive.data.files), None),
            mtime_recorded=mtime_ns is not None and bool(places),
        )
        if error := hopeless or _left_broken(archive, rebuilt, worklist):
            if done := [entry.shard for entry in result.repaired]:
                error.details.append(
                    f"{'Would repair' if dry_run else 'Repaired'} {shard_list(done)}."
                )
            error.facts |= asdict(result)
            error.facts["unrepaired"] = sorted((failed | worklist.unplaced) - {TABLE})
            raise error
        warn_of_reasons(archive)
        if not (damaged and archive.data.files):  # a patch is what copies are given for
            warn_of_files_not_checked(archive)
        has_earlier_work = not only_in_containers(archive)
        if beside and (worklist.files or has_earlier_work):
            warn_of_new_source(archive, beside)
        return result


def _check_chosen(archive: Archive, chosen: frozenset[int]) -> Archive:
    """Read those of the chosen shards that are there, to learn whether they need anything."""
    copies = [copy for shard in chosen for copy in archive.copies.get(shard, ())]
    records = [copy.file.ends().record for copy in copies if copy.replaceable]
    if not all(record and record.identity == archive.identity for record in records):
        archive.look_again(Effort.ENDS)
    archive.look_again(Effort.NAMES)
    return check_shards(archive, chosen)


def _restore(archive: Archive, path: str) -> None:
    if not restore_file(archive, path).proven:
        raise wrong_hash(archive)


def _new_manifest(
    archive: Archive, rebuilt: Rebuilt, mtime_ns: int | None, *, mending: bool, moving: bool
) -> tuple[Manifest | None, list[Place]]:
    """The manifest to write, if one is called for, and the places that need it."""
    stale = stale_manifests(archive) if mending else []
    known = {listing.place.location for listing in archive.listings if archive.held_by(listing)}
    fresh = [writer.place for writer in rebuilt.writers if writer.place.location not in known]
    if not ((stale or fresh or moving or mtime_ns is not None) and (mending or archive.manifest)):
        return None, []
    manifest = current_manifest(archive, rebuilt.writers, mtime_ns)
    _warn_of_new_risk(archive, manifest)
    outdated = [f.place for f in manifest_listings(archive) if f.manifest != manifest]
    places = [place for place in outdated if place.writable()] + fresh
    # A place that was not given as a source counts as stale, but may have just this manifest.
    lacking = [listing.place for listing in stale if listing.manifest != manifest]
    if lacking and not places:
        raise RfcError(f"{lacking[0].label} cannot be written to", "Check its permissions.")
    return manifest, distinct(places)


def _warn_of_new_risk(archive: Archive, manifest: Manifest) -> None:
    before = archive.manifest.places if archive.manifest else ()
    if before and all(archive.graph.survives(one.shards for one in before)):
        verdicts = archive.graph.survives(one.shards for one in manifest.places)
        for one, survives in zip(manifest.places, verdicts, strict=True):
            if not survives:
                archive.observer.warn(f"losing {one.location} would now be fatal")


def _clear_marks(archive: Archive) -> None:
    """The archive is proven whole, so whatever was interrupted is over."""
    marks = (ENCODING_MARK + archive.identity.id.hex(), EXTENDING_MARK)
    for listing in archive.listings:
        for name in listing.marks:
            if name.startswith(marks) and archive.held_by(listing) and listing.place.writable():
                with failing_to(f"remove {listing.place.path(name)}"):
                    remove_mark(listing.place, name)


def _left_broken(archive: Archive, rebuilt: Rebuilt, worklist: Worklist) -> RfcError | None:
    if rebuilt.unsolved and rebuilt.first_loss:
        stripe, lost = rebuilt.first_loss
        action = f"rebuild {shard_list(rebuilt.unsolved - {TABLE})} of"
        return shortage(archive, lost, stripe, action)
    if rebuilt.mismatched:
        return UnrecoverableError(
            f"rebuilt {shard_list(rebuilt.mismatched)} did not match the recorded digest, "
            "and was not installed",
            "`rfc repair` with no --shard checks everything against the BLAKE3.",
        )
    if worklist.unplaced:
        away = set(losses(archive).unreachable)
        return RfcError(
            f"left {shard_list(worklist.unplaced)} alone: "
            + (
                "they are unreachable" if worklist.unplaced & away else "their place is not at hand"
            ),
            f"{access_hint(archive)} If their place is dead, leave it out and pass --to NEW."
            if worklist.unplaced & away
            else "Give that place too. If it is dead, pass --to NEW.",
            details=describe_reasons(archive) + places_left_out(archive),
        )
    return None
