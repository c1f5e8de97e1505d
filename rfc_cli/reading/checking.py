"""Reading every block of every copy, and what that shows."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from blake3 import blake3

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.copies import ShardCopy
from rfc_cli.data.interface import Copy
from rfc_cli.engine.pipeline import InOrder, Stage
from rfc_cli.engine.stripe import Stripe
from rfc_cli.errors import UnrecoverableError
from rfc_cli.format.frames import CHECKSUM_SIZE, TABLE
from rfc_cli.reading.ranges import read_range
from rfc_cli.reading.shortage import only_out_of_reach, shortage, wrong_hash
from rfc_cli.reading.stripes import StripeReader, each_stripe
from rfc_cli.storage.background import parallel_map
from rfc_cli.storage.place import UnreachableError

Key = tuple[str, str, int, int]
"""Names a copy to another process: its place, its file, its shard and its number."""
_NO_CHECKSUM = bytes(CHECKSUM_SIZE)


class StripeLoss(NamedTuple):
    """A stripe that cannot be recovered. One that is really lost sorts first."""

    only_out_of_reach: bool
    stripe: int
    shards: frozenset[int]


@dataclass
class Findings:
    """Plain data, so that those of several ranges of stripes can travel and be merged."""

    spare: int
    """The fewest sound blocks beyond k in any stripe."""
    digests: dict[Key, int] = field(default_factory=dict)
    faulty: set[Key] = field(default_factory=set)
    errors: dict[Key, OSError] = field(default_factory=dict)
    """Why copies could not be reached or read."""
    lost_stripes: int = 0
    first_loss: StripeLoss | None = None
    proven: bool | None = None
    """After a deep check, whether the BLAKE3 came out right."""

    def merge(self, other: "Findings") -> None:
        self.spare = min(self.spare, other.spare)
        for copy, digest in other.digests.items():
            self.digests[copy] = self.digests.get(copy, 0) ^ digest
        self.faulty |= other.faulty
        self.errors |= other.errors
        self.lost_stripes += other.lost_stripes
        self.first_loss = min(filter(None, (self.first_loss, other.first_loss)), default=None)


class Checked(NamedTuple):
    archive: Archive
    """With the digests that were learnt, and without the copies that were found altered."""
    findings: Findings


def _key(copy: Copy) -> Key:
    return copy.file.place.location, copy.file.name, copy.index, copy.number


def _split(joined: int, count: int) -> list[int]:
    data, size = joined.to_bytes(count * CHECKSUM_SIZE), CHECKSUM_SIZE
    return [int.from_bytes(data[at : at + size]) for at in range(0, len(data), size)]


class _Check:
    def __init__(
        self, archive: Archive, *, deep: bool, only: Collection[int] | None = None
    ) -> None:
        self.archive = archive
        self.deep = deep
        self.skimming = not deep and not archive.remote
        """Blocks are only checked, so they pass through two slots that stay in the cache."""
        self.reader = StripeReader(archive)
        self.partial = only is not None
        self.groups = [pair for pair in archive.readable.items() if only is None or pair[0] in only]
        self.copies = [copy for _, group in self.groups for copy in group]
        self.findings = Findings(spare=archive.graph.m)
        self.hasher = blake3()
        # Each of these holds one digest after another, so that a stripe is added in one step.
        self.stored = self.recomputed = 0
        self._noting = threading.Lock()

    def run(self, numbers: range) -> Findings:
        stages: list[Stage[Stripe]] = [self._check]
        if self.deep and self.archive.geometry.in_order:
            stages.append(InOrder(self._hash))
        each_stripe(self.archive, numbers, stages)
        findings, keys = self.findings, [_key(copy) for copy in self.copies]
        findings.digests = dict(zip(keys, _split(self.stored, len(keys)), strict=True))
        findings.faulty = {_key(copy) for copy in self.copies if copy.faulty}
        errors = ((copy, copy.unreachable or copy.file.read_error) for copy in self.copies)
        findings.errors = {_key(copy): error for copy, error in errors if error}
        return findings

    def _check(self, stripe: Stripe) -> None:
        archive, findings = self.archive, self.findings
        if archive.remote:
            rows = parallel_map(lambda group: self._read(stripe, *group), self.groups, 32)
        else:
            rows = [self._read(stripe, shard, copies) for shard, copies in self.groups]
        stripe.have.pop(TABLE, None)
        stripe.bad.discard(TABLE)
        sound, recomputed = len(stripe.have), b""
        whole = self.partial or not (stripe.bad or archive.absent)
        whole = (
            whole or not self.reader.plan(archive.absent | stripe.bad, archive.data_shards).unsolved
        )
        if self.skimming:
            stripe.have.clear()
        if self.deep or not whole:
            whole = self._recover(stripe)
        if self.deep and whole:
            parities = frozenset(range(archive.graph.k, archive.graph.n))
            stripe.combine(self.reader.plan(parities, parities))
            recomputed = b"".join(stripe.have[shard] for shard in range(archive.graph.n))
        with self._noting:
            self.stored ^= int.from_bytes(b"".join(rows))
            self.recomputed ^= int.from_bytes(recomputed)
            loss = None if whole else self._loss(stripe)
            findings.merge(
                Findings(sound - archive.graph.k, lost_stripes=not whole, first_loss=loss)
            )

    def _loss(self, stripe: Stripe) -> StripeLoss:
        lost = self.archive.absent | stripe.bad
        return StripeLoss(only_out_of_reach(self.archive, lost), stripe.number, lost)

    def _read(self, stripe: Stripe, shard: int, copies: list[Copy]) -> bytes:
        """The checksums of all copies of one block. The first sound one is left in the slot."""
        k = stripe.graph.k
        slot = (0 if shard < k else k) if self.skimming and shard != TABLE else shard
        frame, row = stripe.frame(slot), b""
        for copy in copies:
            if shard in stripe.have:
                frame = memoryview(bytearray(len(frame)))
            if checksum := copy.read(frame, stripe.number, stripe.filled, search=False):
                stripe.have.setdefault(shard, checksum)
            row += checksum or _NO_CHECKSUM
        if shard not in stripe.have:
            stripe.bad.add(shard)
        return row

    def _recover(self, stripe: Stripe) -> bool:
        plan = self.reader.produce(stripe, self.archive.data_shards)
        if self.deep:
            self.archive.data.keep(stripe, set(plan.rebuilt) - plan.unsolved)
        return not plan.unsolved

    def _hash(self, stripe: Stripe) -> None:
        for block in stripe.filled_blocks():
            self.hasher.update(block)


def check_stripes(archive: Archive, numbers: range) -> Findings:
    return _Check(archive, deep=False).run(numbers)


def check_shards(archive: Archive, shards: Collection[int]) -> Archive:
    """Read these shards alone, and mark their faulty copies."""
    job = _Check(archive, deep=False, only=shards)
    if not job.copies:
        return archive
    archive.observer.start("verifying", archive.summary.size)
    return conclude(archive, job.run(range(archive.geometry.stripes))).archive


def conclude(archive: Archive, findings: Findings) -> Checked:
    """Mark the archive's copies by the findings for all its stripes.

    A copy is altered if its blocks all pass their checksums, yet are not the recorded ones.
    """
    digests, altered = dict(archive.digests), set(archive.altered)
    for copy in archive.all_copies():
        key = _key(copy)
        if isinstance(error := findings.errors.get(key), UnreachableError):
            copy.file.unreachable = copy.file.unreachable if copy.unreachable else error
        elif error:
            copy.file.read_error = error
        copy.faulty |= key in findings.faulty
        if copy.faulty or copy.unreachable or key not in findings.digests:
            continue
        digest = findings.digests[key]
        ends = copy.file.probed if isinstance(copy, ShardCopy) else None
        if digest != digests.setdefault(copy.index, digest):
            altered.add(copy)
        trailer = ends.trailer if ends else None
        copy.faulty = copy in altered or bool(trailer and trailer.digest != digest)
    return Checked(replace(archive, digests=digests, altered=frozenset(altered)), findings)


def check(archive: Archive, *, deep: bool) -> Checked:
    """A deep check also decodes, checks the BLAKE3, and recomputes every parity from the result.

    If the BLAKE3 holds, the recomputed digests become the recorded ones.
    """
    checked = _check_once(archive, deep=deep)
    if deep and not checked.findings.proven and checked.archive.altered != archive.altered:
        return _check_once(checked.archive, deep=True)
    return checked


def _check_once(archive: Archive, *, deep: bool) -> Checked:
    size, job = archive.summary.size, _Check(archive, deep=deep)
    archive.observer.start("verifying", size)
    findings = job.run(range(archive.geometry.stripes))
    if deep and not findings.lost_stripes and archive.geometry.in_order:
        findings.proven = job.hasher.digest() == archive.summary.blake3
    elif deep and not findings.lost_stripes:  # the hash takes a pass of its own
        archive.observer.start("hashing", size)
        findings.proven = read_range(job.reader, 0, size, lambda _: None).proven
    if findings.proven:
        archive = replace(archive, digests=dict(enumerate(_split(job.recomputed, archive.graph.n))))
    return conclude(archive, findings)


def beyond_repair(archive: Archive, findings: Findings) -> UnrecoverableError | None:
    try:
        archive.require_summary()
    except UnrecoverableError as error:
        return error
    if findings.first_loss:
        return shortage(archive, findings.first_loss.shards, findings.first_loss.stripe)
    return wrong_hash(archive) if findings.proven is False else None
