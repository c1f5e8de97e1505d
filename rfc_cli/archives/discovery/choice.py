"""Which archive is meant, when the sources may hold none or several."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rfc_cli.archives.discovery.containers import scan_container, shows_records, sound_frames
from rfc_cli.archives.discovery.files import File
from rfc_cli.archives.discovery.listing import Listing
from rfc_cli.archives.discovery.sources import Sources
from rfc_cli.archives.format.manifest import Manifest
from rfc_cli.archives.format.records import Record
from rfc_cli.code.graph import Graph
from rfc_cli.errors import CorruptError, RfcError, UnsupportedError, next_step, reason
from rfc_cli.format.frames import Framing
from rfc_cli.format.identity import Identity, Summary
from rfc_cli.format.names import SUFFIX, safe_name, suffixed
from rfc_cli.observer import Observer
from rfc_cli.wording import NOTHING_LOST, amount, count

_STRAY_WINDOW = 1 << 20


class NoArchiveError(RfcError):
    """The sources are not there, or hold nothing of an archive."""


@dataclass
class Candidate:
    """All that the sources say of one archive."""

    identity: Identity
    records: list[Record] = field(default_factory=list)
    manifests: list[Manifest] = field(default_factory=list)
    named: bool = False
    """The user gave its manifest by name."""
    where: set[str] = field(default_factory=set)
    folder_names: set[str] = field(default_factory=set)
    framed: set[int] = field(default_factory=set)
    """Shards that are known by their frames."""

    @property
    def shards(self) -> set[int]:
        return {record.index for record in self.records} | self.framed

    @property
    def summary(self) -> Summary | None:
        """What most trailers say, or else the manifest."""
        said = Counter(record.summary for record in self.records if record.summary)
        said = said or Counter(manifest.summary for manifest in self.manifests)
        return said.most_common(1)[0][0] if said else None

    @property
    def manifest(self) -> Manifest | None:
        """The newest that the shards do not contradict."""
        summary = self.summary
        agreeing = [manifest for manifest in self.manifests if manifest.summary == summary]
        return max(agreeing, key=lambda manifest: (manifest.m, manifest.revision), default=None)

    @property
    def batches(self) -> tuple[int, ...]:
        edges = {edge for record in self.records for edge in record.batch if edge > self.identity.m}
        recorded = self.manifest.batches if self.manifest else ()
        return tuple(sorted(edges.union([self.identity.m], recorded)))

    def decodable(self) -> bool:
        """A protected file is taken to be there."""
        return suffices(self.identity, self.batches[-1], self.shards)

    def has_a_better_claim_than(self, other: "Candidate") -> bool:
        """To the other's folders: by their name, or else by the number of its shards.

        Neither tells which of two versions of one file is the later.
        """
        mine, theirs = self.summary, other.summary
        if not (mine and theirs and other.where <= self.where) or mine.name == theirs.name:
            return False
        names = (suffixed(safe_name(summary.name), SUFFIX) for summary in (mine, theirs))
        is_mine, is_theirs = (name in other.folder_names for name in names)
        return (is_mine, len(self.shards)) > (is_theirs, len(other.shards))

    def describe(self) -> str:
        summary = self.summary
        what = f"{safe_name(summary.name)}, {amount(summary.size)}" if summary else "name unknown"
        state = "enough" if self.decodable() else "too few"
        return (
            f"--id {self.identity.id[:4].hex()}: {what}, {count(len(self.shards), 'shard')} "
            f"({state}) in {', '.join(sorted(self.where))}"
        )


def suffices(identity: Identity, m: int, shards: Iterable[int]) -> bool:
    return Graph(identity.code, m).survives([set(identity.stored(m)).difference(shards)])[0]


def group_by_archive(listings: list[Listing]) -> dict[Identity, Candidate]:
    """Group the manifests, and what the files that have been probed or scanned hold, by archive."""
    candidates: dict[Identity, Candidate] = {}

    def about(identity: Identity, listing: Listing) -> Candidate:
        candidate = candidates.setdefault(identity, Candidate(identity))
        candidate.where.add(listing.place.label)
        candidate.folder_names.add(listing.place.name)
        return candidate

    for listing in listings:
        for name, manifest in listing.manifests.items():
            if isinstance(manifest, Manifest):
                candidate = about(manifest.identity, listing)
                candidate.manifests.append(manifest)
                candidate.named |= name == listing.named_manifest
        for file in listing.files:
            for identity, held in (file.contents or {}).items():
                if held.shards:
                    about(identity, listing).records += [record for _, record in held.records]
                    about(identity, listing).framed |= held.shards
            if file.contents is not None or not file.probed:
                continue
            header, trailer, _ = file.probed
            # A data shard cut short can end with the trailer of an archive stored inside it.
            if header and trailer and header.identity != trailer.identity:
                trailer = None
            for record in filter(None, (header, trailer)):
                about(record.identity, listing).records.append(record)
    return candidates


def search(
    sources: Sources, observer: Observer, is_enough: Callable[[list[Candidate]], bool]
) -> list[Candidate]:
    """The archives in the sources. Files are scanned whole in three rounds, or until enough."""
    files = [file for file in sources.files if not file.ends().agree]

    def is_likely(file: File) -> bool:
        both_ends = bool(file.ends().header and file.ends().trailer)
        return both_ends or (sources.names(file) and file.hint is None and shows_records(file))

    found = group_by_archive(sources.listings)
    for is_worth_it in (is_likely, shows_records, sources.names):
        for file in files:
            if file.contents is None and is_worth_it(file):
                scan_container(file, observer, found)
        found = group_by_archive(sources.listings)
        if is_enough(list(found.values())):
            break
    return list(found.values())


def choose(sources: Sources, wanted_id: str | None, observer: Observer) -> Candidate:
    listings, prefix = sources.listings, (wanted_id or "").lower()
    refusals = [e for f in listings for e in f.manifests.values() if isinstance(e, RfcError)]
    for refusal in refusals:
        if isinstance(refusal, UnsupportedError):  # going on could end in overwriting it
            raise refusal

    def is_enough(found: list[Candidate]) -> bool:
        allowed = _with_prefix(found, prefix)
        return len(allowed) == 1 or any(candidate.decodable() for candidate in allowed)

    everyone = search(sources, observer, is_enough)
    if not any(candidate.records for candidate in everyone):
        shards = [f.probed.refusal for f in sources.files if f.probed and f.probed.refusal]
        if shards or not everyone:
            raise _no_archive(listings, shards + refusals)
    for candidate in everyone if len(everyone) > 1 else ():
        candidate.framed |= _known_by_frames(sources, candidate.identity)
    allowed = _with_prefix(everyone, prefix)
    unfinished = {archive_id for listing in listings for archive_id in listing.unfinished()}
    chosen = _settle([c for c in allowed if c.shards] or allowed, unfinished)
    if chosen is None:
        raise RfcError(
            f"found {len(allowed)} archives, and cannot tell which is meant"
            if allowed
            else f"found no archive with the id {wanted_id}",
            "Choose one with --id, or give only its folder or its manifest.",
            details=[candidate.describe() for candidate in allowed or everyone],
            facts={"archives": [c.identity.id.hex() for c in allowed or everyone]},
        )
    for other in everyone:
        if other is not chosen and other.shards and not wanted_id:
            observer.warn(f"skipping the shards of another archive ({other.describe()})")
    return chosen


def _with_prefix(candidates: list[Candidate], prefix: str) -> list[Candidate]:
    return [c for c in candidates if c.identity.id.hex().startswith(prefix)]


def _known_by_frames(sources: Sources, identity: Identity) -> set[int]:
    files = (file for file in sources.files if not file.ends().record and file.contents is None)
    frames = (next(sound_frames(file, Framing(identity), _STRAY_WINDOW), None) for file in files)
    return {frame.shard for frame in frames if frame}


def without_stray_parity(candidates: list[Candidate], unfinished: set[str]) -> list[Candidate]:
    """Less the parity of protected files that lies, with no manifest, in another file's folder.

    Even one such shard would count as decodable, since its file is taken to be there.
    """
    owners = [c for c in candidates if c.identity.id.hex() not in unfinished]

    def is_stray(one: Candidate) -> bool:
        if one.manifests or not one.identity.in_place:
            return False
        return any(owner.has_a_better_claim_than(one) for owner in owners)

    return [candidate for candidate in candidates if not is_stray(candidate)]


def _settle(candidates: list[Candidate], unfinished: set[str]) -> Candidate | None:
    candidates = without_stray_parity(candidates, unfinished)
    if len(candidates) < 2:
        return next(iter(candidates), None)
    if len(named := [c for c in candidates if c.named]) == 1:
        return named[0]
    decodable = [c for c in candidates if c.decodable()]
    # An encode that was cut short does not displace the archive that it was to replace.
    finished = [c for c in decodable if c.identity.id.hex() not in unfinished]
    described = [c for c in candidates if c.manifests]
    if len(described) == 1:
        # A manifest settles it, unless it names a wreck while a whole archive lies beside it.
        return described[0] if described[0] in decodable or not decodable else None
    return next((group[0] for group in (decodable, finished) if len(group) == 1), None)


def _no_archive(listings: list[Listing], refusals: list[RfcError]) -> RfcError:
    for refusal in refusals:
        if not isinstance(refusal, CorruptError):
            return refusal
    errors = {listing: error for listing in listings if (error := listing.access_error())}
    troubled = [listing.complaint() for listing in errors]
    if errors and len(errors) == len(listings):
        told = [reason(error) for listing, error in errors.items() if not listing.gone]
        return NoArchiveError(
            troubled[0],
            next_step(errors[listings[0]]) or "Check the path.",
            details=troubled[1:] + ([NOTHING_LOST] if told else []),
            facts={"reasons": [{"shards": [], "reason": why} for why in dict.fromkeys(told)]},
        )
    where = [f.place.label if f.whole or not f.files else f.files[0].path for f in listings]
    return NoArchiveError(
        f"found no archive in {where[0]}{' or the other sources' if where[1:] else ''}",
        "Give the NAME.rfc folder, its manifest or its shards. `rfc encode` makes one.",
        details=troubled + [refusal.message for refusal in refusals],
    )
