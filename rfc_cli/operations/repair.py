"""`repair`: rebuild what is missing or damaged, and delete nothing."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Literal

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.losses import Reason, access_hint, describe_reasons, losses, warn_of_reasons
from rfc_cli.archive.manifests import current_manifest, manifest_listings, stale_manifests
from rfc_cli.archive.opening import open_archive
from rfc_cli.archive.places import default_place, only_in_containers, places_left_out
from rfc_cli.data.patching import check_patchable, new_mtime, patch
from rfc_cli.discovery.listing import remove_mark
from rfc_cli.discovery.sources import Locations
from rfc_cli.errors import RfcError, UnrecoverableError, UsageError, failing_to
from rfc_cli.format.frames import TABLE
from rfc_cli.format.manifest import Manifest
from rfc_cli.format.names import ENCODING_MARK, EXTENDING_MARK, shard_mode
from rfc_cli.observer import SILENT, Observer
from rfc_cli.operations.verify import beyond_repair
from rfc_cli.reading.checking import check, check_shards
from rfc_cli.reading.shortage import shortage
from rfc_cli.reading.stripes import StripeReader
from rfc_cli.storage.locations import Location
from rfc_cli.wording import shard_list
from rfc_cli.writing.rebuild import Rebuilt, clear_leftovers, new_place, prepare, rebuild
from rfc_cli.writing.staging import Staging
from rfc_cli.writing.worklist import Worklist, make_worklist


@dataclass(frozen=True)
class RepairedShard:
    shard: int
    method: Literal["local", "global"]
    """local if each block came from one whole local group."""
    helpers: list[int]


@dataclass(frozen=True)
class RepairResult:
    name: str
    repaired: list[RepairedShard]
    manifests: int
    """How many were written."""
    tables: int
    """How many checksum tables of a protected file were written."""
    replaced_bytes: str | None
    """The file that keeps what was overwritten in a protected file."""
    bytes_read: int
    dry_run: bool
    reasons: list[Reason]
    file: str | None
    """The path of the protected file, if the archive protects one."""
    mtime_recorded: bool
    """That file is sound under a new mtime, which is now on record."""


def repair(
    sources: Locations,
    *,
    shards: Iterable[int] | None = None,
    to: Location | None = None,
    dry_run: bool = False,
    force: bool = False,
    archive_id: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
    read_back: bool = False,
) -> RepairResult:
    """Rebuild these shards, each from one local group if it can, or else check and mend all.

    `to` takes the shards whose own place is gone. `force` lets a protected file be patched
    although it may have been edited. If anything stays broken, the rest is mended first, and the
    error's `facts` say what was.
    """
    chosen = None if shards is None else frozenset(shards)

    def focus(archive: Archive) -> Iterable[int]:
        want = (chosen or frozenset()).intersection(range(archive.graph.n))
        return StripeReader(archive).plan(archive.absent, want).reads

    with ExitStack() as stack:
        archive = stack.enter_context(
            open_archive(
                sources, archive_id, observer, focus=focus if chosen else None, locked=not dry_run
            )
        )
        archive.require_summary()
        if strangers := (chosen or frozenset()).difference(range(archive.graph.n)):
            raise UsageError(
                f"{archive.name} has no {shard_list(strangers)}",
                f"Its shards are numbered 0 to {archive.graph.n - 1}.",
            )
        spare_place = new_place(archive, to, stack, create=not dry_run) if to else None
        if not to and only_in_containers(archive):
            new_place(archive, default_place(archive).label, stack, create=False)
        if not dry_run:
            clear_leftovers(archive)
        if chosen is None:
            hopeless = beyond_repair(archive, check(archive, threads, deep=True))
        else:
            hopeless = None
            _check_chosen(archive, chosen, threads)
        work = make_worklist(archive, chosen, spare_place)
        if archive.original:
            check_patchable(archive, work.shards, force=force, mendable=not hopeless)
            archive.original.kept.clear()
        if not dry_run:
            prepare(archive, work.files, stack)
        mode = shard_mode(archive.summary.mode)
        staging = stack.enter_context(Staging(mode, observer, read_back=read_back))
        rebuilt = rebuild(archive, work.shards, [] if dry_run else work.files, staging, threads)
        whole = chosen is None and not hopeless
        mtime_ns = new_mtime(archive) if whole and archive.data.isdisjoint(work.shards) else None
        manifests = _install(
            archive,
            rebuilt,
            staging,
            mending=chosen is None,
            moving=to is not None,
            mtime_ns=mtime_ns,
            dry_run=dry_run,
        )
        undo = None if dry_run else patch(archive, work.shards, staging, whole, threads)
        if whole and not dry_run:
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
            manifests=manifests,
            tables=sum(t.shard == TABLE and TABLE not in failed for t in work.files),
            replaced_bytes=undo,
            bytes_read=archive.bytes_read,
            dry_run=dry_run,
            reasons=losses(archive).reasons,
            file=archive.original.file.path if archive.original else None,
            mtime_recorded=mtime_ns is not None and manifests > 0,
        )
        if error := hopeless or _left_broken(archive, rebuilt, work):
            done = [entry.shard for entry in result.repaired]
            error.details += [
                f"{'Would repair' if dry_run else 'Repaired'} {shard_list(done)}."
            ] * bool(done)
            error.facts |= asdict(result) | {
                "unrepaired": sorted((failed | work.unplaced) - {TABLE})
            }
            raise error
        warn_of_reasons(archive)
        if work.files and not to and only_in_containers(archive):
            home = work.files[0].place.label
            observer.warn(f"rebuilt shards go to {home}, so give that as a source too from now on")
        return result


def _check_chosen(archive: Archive, chosen: frozenset[int], threads: int | None) -> None:
    """Read those of the chosen shards that are there, to learn whether they need anything."""
    copies = [copy for shard in chosen for copy in archive.copies.get(shard, ())]
    records = [copy.file.ends().record for copy in copies if copy.replaceable]
    if not all(record and record.identity == archive.identity for record in records):
        archive.look_harder()
    archive.take_in()
    check_shards(archive, chosen, threads)


def _install(
    archive: Archive,
    rebuilt: Rebuilt,
    staging: Staging,
    *,
    mending: bool,
    moving: bool,
    mtime_ns: int | None,
    dry_run: bool,
) -> int:
    """Publish the shards, then the manifests. Returns the number of those."""
    stale = stale_manifests(archive) if mending else []
    written = {writer.index: writer.place for writer in rebuilt.writers}
    known = {listing.place.location for listing in archive.listings if archive.held_by(listing)}
    fresh = [place for place in written.values() if place.location not in known]
    places, files = [], []
    if (stale or fresh or moving or mtime_ns is not None) and (mending or archive.manifest):
        manifest = current_manifest(archive, written, mtime_ns)
        _warn_of_new_risk(archive, manifest)
        outdated = [f.place for f in manifest_listings(archive) if f.manifest != manifest]
        places = [place for place in outdated if place.writable()] + fresh
        if stale and not places:
            raise RfcError(f"{stale[0].place.label} cannot be written to", "Check its permissions.")
        files = [] if dry_run else staging.manifests(manifest, places)
    staging.sync([*rebuilt.writers, *files])
    staging.publish(rebuilt.writers)
    staging.publish(files)
    return len({place.location for place in places})


def _warn_of_new_risk(archive: Archive, manifest: Manifest) -> None:
    before = archive.manifest.places if archive.manifest else ()
    if before and all(archive.graph.survives(home.shards for home in before)):
        verdicts = archive.graph.survives(home.shards for home in manifest.places)
        for home, survives in zip(manifest.places, verdicts, strict=True):
            if not survives:
                archive.observer.warn(f"losing {home.location} would now be fatal")


def _clear_marks(archive: Archive) -> None:
    """The archive is proven whole, so whatever was interrupted is over."""
    marks = (ENCODING_MARK + archive.identity.id.hex(), EXTENDING_MARK)
    for listing in archive.listings:
        for name in listing.marks:
            if name.startswith(marks) and archive.held_by(listing) and listing.place.writable():
                with failing_to(f"remove {listing.place.path(name)}"):
                    remove_mark(listing.place, name)


def _left_broken(archive: Archive, rebuilt: Rebuilt, work: Worklist) -> RfcError | None:
    if rebuilt.unsolved and rebuilt.first_loss:
        stripe, lost = rebuilt.first_loss
        return shortage(
            archive, lost, stripe, f"rebuild {shard_list(rebuilt.unsolved - {TABLE})} of"
        )
    if rebuilt.mismatched:
        return UnrecoverableError(
            f"rebuilt {shard_list(rebuilt.mismatched)} did not match the recorded digest, "
            "and was not installed",
            "`rfc repair` with no --shard checks everything against the BLAKE3.",
        )
    if work.unplaced:
        away = set(losses(archive).unreachable)
        return RfcError(
            f"left {shard_list(work.unplaced)} alone: "
            + ("they are unreachable" if work.unplaced & away else "their place is not at hand"),
            f"{access_hint(archive)} If their place is dead, leave it out and pass --to NEW."
            if work.unplaced & away
            else "Give that place too. If it is dead, pass --to NEW.",
            details=describe_reasons(archive) + places_left_out(archive),
        )
    return None
