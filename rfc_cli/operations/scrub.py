"""`scrub`: verify every archive under some roots, and repair the most endangered first."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, pairwise

from rfc_cli.archive.losses import Reason
from rfc_cli.archive.opening import open_archive
from rfc_cli.data.advice import FileState
from rfc_cli.discovery.find_archives import Found, find_archives
from rfc_cli.discovery.sources import Locations
from rfc_cli.engine.pipeline import thread_count
from rfc_cli.engine.tasks import Task, run_tasks, task_pool
from rfc_cli.errors import RfcError
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.operations.repair import repair as repair_archive
from rfc_cli.operations.verify import VerifyResult, verdict, verify
from rfc_cli.reading.checking import check_stripes, conclude
from rfc_cli.reading.findings import Findings
from rfc_cli.storage.sharing import sharing_servers

SPLIT = 256 << 20
"""Bytes of input in one task on a cluster: enough to outweigh opening the archive."""
_Mending = tuple[list[int], str | None, VerifyResult]
"""What was repaired, why not everything was, and how the archive then verifies."""


@dataclass(frozen=True)
class ScrubbedArchive:
    name: str
    status: str
    """healthy, repairable or unrecoverable, after any repair; or error, if it was not checked."""
    id: str | None = None
    locations: list[str] = field(default_factory=list)
    size: int | None = None
    spare: int | None = None
    """Before any repair: the fewest sound blocks beyond k in any stripe."""
    missing: list[int] = field(default_factory=list)
    damaged: list[int] = field(default_factory=list)
    unreachable: list[int] = field(default_factory=list)
    repaired: list[int] = field(default_factory=list)
    repair_order: int | None = None
    """Its turn among the repairs, from 1."""
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    reasons: list[Reason] = field(default_factory=list)
    file_state: FileState | None = None
    hint: str = ""
    """The next step for a protected file that a scrub will not mend."""


@dataclass(frozen=True)
class ScrubResult:
    archives: list[ScrubbedArchive]


def scrub(
    roots: Locations,
    *,
    repair: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
) -> ScrubResult:
    """A failure is recorded in its archive's entry, and the scrub goes on.

    With the address of a Dask `scheduler`, its workers read the storage themselves, so the roots
    must mean the same to them. A fault of the cluster itself ends the scrub.
    """
    workers = thread_count(Work(threads), 16 << 20)
    with sharing_servers(), task_pool(scheduler, workers, observer) as pool:
        archives, failures = find_archives(roots)
        if not archives and not failures:
            raise RfcError(
                "found no archive under these roots", "Check that the disks are mounted."
            )
        each = 1 if scheduler else max(1, workers // max(1, len(archives)))
        observer.start("scrubbing", sum(archive.size for archive in archives))
        checks = [_Check(archive, each, observer) for archive in archives]
        run_tasks(pool, chain.from_iterable(check.tasks(split=bool(scheduler)) for check in checks))
        if repair:
            run_tasks(pool, _repairs(checks, observer))
    errors = [ScrubbedArchive(label, "error", error=error.message) for label, error in failures]
    return ScrubResult([check.entry for check in checks] + errors)


class _Check:
    """One archive's tasks, and its entry as their results come in."""

    def __init__(self, found: Found, threads: int, observer: Observer) -> None:
        self.entry = ScrubbedArchive(found.name, "error", found.id, found.labels, found.size)
        self._found = found
        self._threads = threads
        self._observer = observer
        self._findings: Findings | None = None
        self._stripes_done = 0

    def tasks(self, *, split: bool) -> Iterator[Task]:
        found, threads = self._found, self._threads
        count = min(found.stripes, -(-found.size // SPLIT)) if split else 1
        if count < 2:
            check = partial(verify, found.sources, archive_id=found.id, threads=threads)
            yield Task(check, self._verified)
            return
        for start, stop in pairwise(found.stripes * at // count for at in range(count + 1)):
            if self.entry.error is not None:  # the other ranges could not lead to a verdict
                self._advance(range(start, found.stripes))
                return
            stripes = range(start, stop)
            yield Task(
                partial(_check_range, found, stripes, threads), partial(self._merge, stripes)
            )

    def repair(self, turn: int) -> Task:
        self.entry = replace(self.entry, repair_order=turn)
        return Task(partial(_mend, self._found, self._threads), self._mended)

    def _verified(self, result: VerifyResult | str) -> None:
        self._observer.advance(self._found.size)
        self._record(result)

    def _merge(self, stripes: range, findings: Findings | str) -> Task | None:
        self._advance(stripes)
        if self.entry.error is not None:
            return None
        if isinstance(findings, str):
            self._findings = None
            self._record(findings)
            return None
        if self._findings:
            findings.merge(self._findings)
        self._stripes_done += len(stripes)
        if self._stripes_done < self._found.stripes:
            self._findings = findings
            return None
        self._findings = None
        return Task(partial(_judge, self._found, findings), self._record)

    def _advance(self, stripes: range) -> None:
        size, count = self._found.size, self._found.stripes
        self._observer.advance(size * stripes.stop // count - size * stripes.start // count)

    def _record(self, result: VerifyResult | str) -> None:
        if isinstance(result, str):
            self.entry = replace(self.entry, error=result)
        else:
            self.entry = replace(_with_state(self.entry, result), spare=result.spare)

    def _mended(self, outcome: _Mending | str) -> None:
        self._observer.advance(1)
        if isinstance(outcome, str):
            self.entry = replace(self.entry, error=outcome)
        else:
            repaired, why, result = outcome
            self.entry = replace(_with_state(self.entry, result), repaired=repaired, error=why)


def _repairs(checks: list[_Check], observer: Observer) -> Iterator[Task]:
    """What can still be saved comes first, and of that, what has the least to spare."""
    states = {"repairable", "unrecoverable", "touched"}
    ailing = [check for check in checks if states & {check.entry.status, check.entry.file_state}]
    ailing.sort(key=lambda check: (check.entry.status != "repairable", check.entry.spare))
    observer.start("repairing", len(ailing), "archive")
    return (check.repair(turn) for turn, check in enumerate(ailing, 1))


def _check_range(found: Found, stripes: range, threads: int) -> Findings:
    with open_archive(found.sources, found.id, Work(threads)) as archive:
        return check_stripes(archive, stripes)


def _judge(found: Found, findings: Findings) -> VerifyResult:
    with open_archive(found.sources, found.id, Work()) as archive:
        return verdict(*conclude(archive, findings))


def _mend(found: Found, threads: int) -> _Mending:
    try:
        result = repair_archive(found.sources, archive_id=found.id, threads=threads)
        repaired, why = [entry.shard for entry in result.repaired], None
    except RfcError as error:
        done = error.facts.get("repaired")
        repaired = [entry["shard"] for entry in done] if isinstance(done, list) else []
        why = error.message
    deep = why is not None  # a repair checks deeply, and may have failed on what that showed
    return repaired, why, verify(found.sources, deep=deep, archive_id=found.id, threads=threads)


def _with_state(entry: ScrubbedArchive, result: VerifyResult) -> ScrubbedArchive:
    shared = ("status", "missing", "damaged", "unreachable", "notes", "reasons", "file_state")
    hint = result.hint if result.file_state in ("edited", "replaced", "missing") else ""
    return replace(entry, hint=hint, **{name: getattr(result, name) for name in shared})
