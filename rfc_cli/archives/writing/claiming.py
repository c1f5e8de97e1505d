"""The folders that a new archive goes into, and the order of writes that keeps an old one safe.

New shards never overwrite old ones until the new archive is whole beside them and the manifests
have switched to it. At every moment, one of the two decodes.
"""

import shlex
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from rfc_cli.archives.discovery.discover import summaries_in
from rfc_cli.archives.discovery.listing import Listing, list_place, probe
from rfc_cli.archives.format.manifest import Manifest
from rfc_cli.archives.format.records import Record
from rfc_cli.archives.writing.staging import ArchiveStaging
from rfc_cli.errors import CorruptError, RfcError, failing_to, reason
from rfc_cli.format.clocks import shift_between
from rfc_cli.format.identity import Identity, Summary, same_mtime
from rfc_cli.format.names import (
    ENCODING_MARK,
    MANIFEST,
    hinted_index,
    holds_catalogue,
    is_ours,
    shard_names,
)
from rfc_cli.observer import Observer
from rfc_cli.storage.background import parallel_map
from rfc_cli.storage.locking import lock_place
from rfc_cli.storage.place import ForbiddenError, Place, remove_mark
from rfc_cli.storage.staging import StagedFile, make_folder
from rfc_cli.wording import name_text


class ClaimedPlace:
    def __init__(self, place: Place, archive_id: bytes, stack: ExitStack, *, force: bool) -> None:
        """Create, lock and inspect the folder, and mark it until `stack` unwinds."""
        self.place = place
        self._mark = ENCODING_MARK + archive_id.hex()
        self._renames: dict[str, str] = {}
        self._names: set[str] = set()
        self.keep_mark = False
        with ExitStack() as creation:
            make_folder(place, creation)
            try:
                lock_place(place, stack)
            except RfcError:
                creation.pop_all()  # the folder is the other writer's now
                raise
            stack.enter_context(creation.pop_all())
        listing = list_place(place)
        stack.callback(listing.close)
        with failing_to(f"write to {place.label}"):
            if listing.error and not listing.gone:
                raise listing.error
            if self._mark in listing.names:
                raise RfcError(f"{place.label} is one of the other places, under a second name")
            if holds_catalogue(listing.names):
                raise RfcError(f"{place.label} is the parity of a folder", "Choose another place.")
            self.holds_shards = any(file.hint is not None for file in listing.files)
            if MANIFEST in listing.refused and not self.holds_shards:
                raise listing.refused[MANIFEST]  # it may be another program's
            self._before, self._old_marks = listing.names, listing.unfinished()
            self._protects = bool(listing.manifest and listing.manifest.identity.in_place)
            self._refuse_foreign_manifest(listing)
            self._unfinished_hashes = set() if force else self._inspect(listing)
            self._listing = listing
            place.clear_leftovers(is_ours)
            stack.callback(self._unmark)
            place.put(self._mark, b"")

    def name_for(self, identity: Identity, index: int, copy: int = 0) -> str:
        plain, tagged = shard_names(identity, index, copy)
        # A run that has lost its lock may still have uploads or removals on their way. Where
        # nothing is staged, only names that no other archive ever has are safe from those.
        follows_another = self.holds_shards or bool(self._old_marks)
        is_taken = plain in self._before or (follows_another and not self.place.renames)
        name = tagged if is_taken else plain
        if name == tagged and self.place.renames:
            self._renames[name] = plain
        self._names.add(self._renames.get(name, name))
        return name

    def old_redundancy(self) -> float:
        """The share of parity that a protected file had here, or 0."""
        old = self._listing.manifest
        return old.batches[-1] / old.identity.k if old and old.identity.in_place else 0

    def refuse_rot(self, new: Manifest, observer: Observer) -> None:
        """Raise if the old parity is for the same file, before it rotted."""
        summary, name = new.summary, shlex.quote(name_text(new.summary.name))
        if new.identity.content != "file":
            return
        said = summaries_in(self._listing, observer)
        self._listing.close()
        if any(old.blake3 == summary.blake3 for _, old in said):
            return
        for identity, old in said:
            protected = identity.in_place or new.identity.in_place
            if _looks_like_rot(old, summary) and protected and identity.content == "file":
                mend = "repair" if identity.in_place else "decode"
                raise RfcError(
                    f"{name} has other contents than {self.place.label} records, but nothing "
                    "shows an edit: that looks like rot, so the old parity is kept",
                    f"Run `rfc {mend} {shlex.quote(self.place.label)}` to get the contents back. "
                    "For an edit that kept its date, run `rfc protect` with --accept and its path.",
                )

    def check(self, manifest: Manifest) -> None:
        """The last chance to refuse, now that the content is known."""
        if self._unfinished_hashes - {manifest.summary.blake3}:
            raise self._taken()
        if self.place.remote:  # in case its lock has failed, the later of two encodes wins
            with failing_to(f"list {self.place.label}"):
                names = {entry.name for entry in self.place.entries()}
            marks = {name for name in names - self._before if name.startswith(ENCODING_MARK)}
            if marks != {self._mark}:
                raise RfcError(f"another rfc is writing to {self.place.label}")

    def retire_old(self, observer: Observer) -> None:
        """Give the new shards their plain names, and remove what is left of the old archive."""
        with failing_to(f"replace the old archive in {self.place.label}"):
            threads = 8 if self.place.remote else 1
            parallel_map(lambda pair: self.place.rename(*pair), [*self._renames.items()], threads)
            old = [name for name in self._before - self._names if hinted_index(name) is not None]
            try:
                parallel_map(self.place.remove, old, threads)
            except ForbiddenError as error:
                observer.warn(
                    f"the old archive's shards are still in {self.place.label}: {reason(error)}"
                )
            for name in [*(ENCODING_MARK + old for old in self._old_marks), self._mark]:
                remove_mark(self.place, name)
            self.place.sync()

    def _unmark(self) -> None:
        if not self.keep_mark:
            with suppress(OSError):
                remove_mark(self.place, self._mark)

    def _inspect(self, listing: Listing) -> set[bytes]:
        """Only what an interrupted encode left may be here. Returns the BLAKE3s that it claims."""
        visible = {name for name in listing.names if name[0] != "." and name != "lost+found"}
        shards = [file for file in listing.files if file.hint is not None]
        unfinished = listing.unfinished()
        if visible - {MANIFEST, *(file.name for file in shards)} or (visible and not unfinished):
            raise self._taken()
        probe(shards)
        hashes = set()
        ends: list[Record | Manifest | None] = [file.ends().trailer for file in shards]
        for said in [*ends, listing.manifest] if MANIFEST in visible else ends:
            if not said or not said.summary or said.identity.id.hex() not in unfinished:
                raise self._taken()
            hashes.add(said.summary.blake3)
        return hashes

    def _refuse_foreign_manifest(self, listing: Listing) -> None:
        """Many programs call something manifest.json, and --force is only for archives."""
        if isinstance(listing.manifests.get(MANIFEST), CorruptError) and not self.holds_shards:
            raise RfcError(
                f"{self.place.path(MANIFEST)} is not an archive's, and would be overwritten",
                "Choose another folder.",
            )

    def _taken(self) -> RfcError:
        if self._protects:
            return RfcError(
                f"{self.place.label} already exists, and protects a file",
                "`rfc verify` tells whether the file has rotted or was edited. "
                "After an edit, or for other options, pass --force.",
            )
        return RfcError(
            f"{self.place.label} already exists and is not empty",
            "Choose another folder or name, or pass --force to replace any archive in it.",
        )


def _looks_like_rot(old: Summary, new: Summary) -> bool:
    """For other contents. A crash may empty a file, and a time zone shift its mtime."""
    same_time = same_mtime(old.mtime_ns, new.mtime_ns)
    if new.size != old.size:
        return same_time and not new.size
    # Where dates are whole seconds, a program or a nightly job may well land on whole hours.
    is_precise = old.mtime_ns % 10**9 != 0
    return same_time or (is_precise and shift_between(old.mtime_ns, new.mtime_ns) is not None)


def commit(
    claims: Sequence[ClaimedPlace],
    staging: ArchiveStaging,
    shards: Sequence[StagedFile],
    manifest: Manifest,
    observer: Observer,
) -> None:
    manifests = staging.manifests(manifest, (claim.place for claim in claims))
    staging.sync([*shards, *manifests])
    for claim in claims:
        claim.check(manifest)
    for claim in claims:
        claim.keep_mark = True  # from here on, only the mark explains what we leave
    staging.publish(shards)
    staging.publish(manifests)
    for claim in claims:
        claim.retire_old(observer)
