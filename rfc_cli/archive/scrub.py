"""`scrub`: verify every archive under some roots, and repair the most endangered first."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

from rfc_cli.archive.observer import SILENT, Observer
from rfc_cli.archive.opening import open_archive
from rfc_cli.archive.pipeline import thread_count
from rfc_cli.archive.repair import repair as repair_archive
from rfc_cli.archive.scan import Findings, conclude, scan_range
from rfc_cli.archive.sources import Sources
from rfc_cli.archive.survey import Found, survey
from rfc_cli.archive.verify import VerifyResult, verdict, verify
from rfc_cli.errors import RfcError, needing_extra, reason
from rfc_cli.storage.place import timeout

T = TypeVar("T")
SPLIT = 256 << 20
"""Bytes of input in one task on a cluster: enough to outweigh opening the archive."""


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


@dataclass(frozen=True)
class ScrubResult:
    archives: list[ScrubbedArchive]


def scrub(
    roots: Sources,
    *,
    repair: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
) -> ScrubResult:
    """A failure is recorded in its archive's entry, and the scrub goes on.

    With the address of a Dask `scheduler`, its workers read the storage themselves, so the roots
    must mean the same to them.
    """
    workers = thread_count(threads, 16 << 20)
    with _executor(scheduler, workers, observer) as pool:
        found = survey(roots)
        if not found.archives and not found.failures:
            raise RfcError(
                "found no archive under these roots", "Check that the disks are mounted."
            )
        each = 1 if scheduler else max(1, workers // max(1, len(found.archives)))
        observer.start("scrubbing", sum(archive.size for archive in found.archives))
        checks = [_start_check(pool, archive, each, bool(scheduler)) for archive in found.archives]
        entries = []
        for archive, check in zip(found.archives, checks, strict=True):
            entries.append(_entry(archive, _outcome(check)))
            observer.advance(archive.size)
        if repair:
            # What can still be saved comes first, and of that, what has the least to spare.
            ailing = [
                at for at, e in enumerate(entries) if e.status in ("repairable", "unrecoverable")
            ]
            ailing.sort(key=lambda at: (entries[at].status != "repairable", entries[at].spare))
            observer.start("repairing", len(ailing), "archive")
            repairs = [pool.submit(_mend, found.archives[at], each) for at in ailing]
            for turn, (at, future) in enumerate(zip(ailing, repairs, strict=True), 1):
                entries[at] = _mended(
                    replace(entries[at], repair_order=turn), _outcome(future.result)
                )
                observer.advance(1)
    failures = [
        ScrubbedArchive(label, "error", error=error.message) for label, error in found.failures
    ]
    return ScrubResult(entries + failures)


@contextmanager
def _executor(scheduler: str | None, workers: int, observer: Observer) -> Iterator[Executor]:
    if scheduler is None:
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    with needing_extra("dask", "--scheduler"):
        from distributed import Client
    try:
        client = Client(scheduler, timeout=timeout(), set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise RfcError(f"cannot reach the scheduler at {scheduler}: {reason(error)}") from error
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            observer.warn("the cluster has no workers; waiting for one")
        # The tasks read storage, so two calls with the same arguments are not the same task.
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]


def _start_check(
    pool: Executor, archive: Found, threads: int, split: bool
) -> Callable[[], VerifyResult]:
    tasks = min(archive.stripes, -(-archive.size // SPLIT)) if split else 1
    edges = [archive.stripes * at // max(tasks, 1) for at in range(tasks + 1)]
    if tasks < 2:
        check = partial(verify, archive.sources, archive_id=archive.id, threads=threads)
        return pool.submit(check).result
    parts = [pool.submit(_check_range, archive, range(*pair), threads) for pair in pairwise(edges)]
    return partial(_join, pool, archive, parts)


def _check_range(found: Found, stripes: range, threads: int) -> Findings:
    with open_archive(found.sources, found.id, SILENT) as archive:
        return scan_range(archive, stripes, threads)


def _join(pool: Executor, archive: Found, parts: list[Future[Findings]]) -> VerifyResult:
    findings = parts[0].result()
    for part in parts[1:]:
        findings.merge(part.result())
    return pool.submit(_judge, archive, findings).result()


def _judge(found: Found, findings: Findings) -> VerifyResult:
    with open_archive(found.sources, found.id, SILENT) as archive:
        conclude(archive, findings)
        return verdict(archive, findings)


def _mend(found: Found, threads: int) -> tuple[list[int], str | None, VerifyResult]:
    """What was repaired, why not everything was, and how the archive then verifies."""
    try:
        result = repair_archive(found.sources, archive_id=found.id, threads=threads)
        repaired, why = [entry.shard for entry in result.repaired], None
    except RfcError as error:
        done = error.facts.get("repaired")
        repaired = [entry["shard"] for entry in done] if isinstance(done, list) else []
        why = error.message
    deep = why is not None  # a repair checks deeply, and may have failed on what that showed
    return repaired, why, verify(found.sources, deep=deep, archive_id=found.id, threads=threads)


def _outcome(wait: Callable[[], T]) -> T | str:
    """A task's result, or why it has none. No failure of one archive may end the scrub."""
    try:
        return wait()
    except Exception as error:
        return reason(error)


def _entry(archive: Found, result: VerifyResult | str) -> ScrubbedArchive:
    entry = ScrubbedArchive(archive.name, "error", archive.id, archive.labels, archive.size)
    if isinstance(result, str):
        return replace(entry, error=result)
    return replace(_with_state(entry, result), spare=result.spare)


def _with_state(entry: ScrubbedArchive, result: VerifyResult) -> ScrubbedArchive:
    return replace(
        entry,
        status=result.status,
        missing=result.missing,
        damaged=result.damaged,
        unreachable=result.unreachable,
        notes=result.notes,
    )


def _mended(
    entry: ScrubbedArchive, outcome: tuple[list[int], str | None, VerifyResult] | str
) -> ScrubbedArchive:
    if isinstance(outcome, str):
        return replace(entry, error=outcome)
    repaired, why, result = outcome
    return replace(_with_state(entry, result), repaired=repaired, error=why)
