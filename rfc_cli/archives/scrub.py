"""An archive as pieces of work for a scrub."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from rfc_cli.archives.discovery.find_archives import Found
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.reading.checking import check, check_stripes, conclude
from rfc_cli.archives.reading.findings import Findings
from rfc_cli.archives.repair import repair_archive
from rfc_cli.archives.results.verify import VerifyResult
from rfc_cli.archives.verify import verdict
from rfc_cli.engine.tasks import Task
from rfc_cli.errors import RfcError
from rfc_cli.observer import Observer, Work
from rfc_cli.results import ScrubbedArchive

SPLIT = 256 << 20
"""Bytes of input in one task on a cluster: enough to outweigh opening the archive."""


class _Mending(NamedTuple):
    """What a repair did, and how the archive then verifies."""

    repaired: list[int]
    sentences: list[str]
    error: str | None
    result: VerifyResult


class ArchiveCheck:
    """One archive's tasks, and its entry as their results come in."""

    def __init__(self, found: Found, threads: int, observer: Observer) -> None:
        self.entry = ScrubbedArchive(found.name, "error", found.id, found.labels, found.size)
        self._found = found
        self._threads = threads
        self._observer = observer
        self._findings: Findings | None = None
        self._stripes_done = 0
        self.sizes = {f"{found.id} {found.locations[0]}": found.stored}
        self.progress = found.size
        self.needs_own_turn = found.needs_own_turn

    def limit_to(self, due: set[str]) -> bool:
        return not due.isdisjoint(self.sizes)

    def tasks(self, *, split: bool) -> Iterator[Task]:
        found, threads = self._found, self._threads
        count = min(found.stripes, -(-found.size // SPLIT)) if split else 1
        if count < 2:
            yield Task(partial(_verify, found, threads), self._verified)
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
            entry = _with_state(self.entry, outcome.result)
            self.entry = replace(
                entry, repaired=outcome.repaired, repairs=outcome.sentences, error=outcome.error
            )


def _verify(found: Found, threads: int, *, deep: bool = False) -> VerifyResult:
    with open_archive(found.sources, found.id, Work(threads)) as archive:
        return verdict(*check(archive, deep=deep))


def _check_range(found: Found, stripes: range, threads: int) -> Findings:
    with open_archive(found.sources, found.id, Work(threads)) as archive:
        return check_stripes(archive, stripes)


def _judge(found: Found, findings: Findings) -> VerifyResult:
    with open_archive(found.sources, found.id, Work()) as archive:
        return verdict(*conclude(archive, findings))


def _mend(found: Found, threads: int) -> _Mending:
    if found.may_be_replaced:
        # A repair would write its manifest, and so could bring back an old version as the current.
        raise RfcError(
            "other archives lie in its folders, and the manifests do not settle which counts. "
            f"If this one alone does, run `rfc repair` there with --id {found.id[:8]}. "
            "To keep both, give that only this one's folders, and --to NEW.rfc"
        )
    try:
        facts: dict[str, Any] = asdict(repair_archive(found.sources, found.id, Work(threads)))
        why = None
    except RfcError as error:
        facts, why = error.facts, error.message
    repaired = [entry["shard"] for entry in facts.get("repaired", ())]
    sentences = []
    if kept := facts.get("replaced_bytes"):
        sentences.append(f"Patched {facts['file']}. Its old bytes are in {kept}")
    deep = why is not None  # a repair checks deeply, and may have failed on what that showed
    return _Mending(repaired, sentences, why, _verify(found, threads, deep=deep))


def _with_state(entry: ScrubbedArchive, result: VerifyResult) -> ScrubbedArchive:
    shared = ("status", "missing", "damaged", "unreachable", "notes", "reasons", "file_state")
    hint = result.hint if result.file_state in ("edited", "replaced", "missing") else ""
    return replace(entry, hint=hint, **{name: getattr(result, name) for name in shared})
