"""`scrub`: verify every archive under some roots, and repair the most endangered first."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, groupby

from rfc_cli.archives.discovery.find_archives import find_archives
from rfc_cli.archives.scrub import ArchiveCheck
from rfc_cli.engine.budget import longest_unchecked, note_checked
from rfc_cli.engine.pipeline import thread_count
from rfc_cli.engine.tasks import Pool, run_tasks, task_pool
from rfc_cli.errors import RfcError, UsageError
from rfc_cli.folders.scrub import FolderCheck, protected_folders
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.results import ScrubbedArchive
from rfc_cli.storage.locations import Locations, as_list, open_place
from rfc_cli.storage.sharing import sharing_servers


@dataclass(frozen=True)
class ScrubResult:
    archives: list[ScrubbedArchive]
    bytes_deferred: int
    """What the budget left for a later run."""


def scrub(
    roots: Locations,
    *,
    repair: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
    budget: int | None = None,
) -> ScrubResult:
    """A failure is recorded in its archive's entry, and the scrub goes on.

    With the address of a Dask `scheduler`, its workers read the storage themselves, so the roots
    must mean the same to them. A fault of the cluster itself ends the scrub. With a `budget`, it
    reads about that many bytes, of what scrubs with a budget have left longest unchecked.
    """
    if budget is not None and budget < 1:
        raise UsageError("the budget must be at least one byte")
    workers, roots = thread_count(Work(threads), 16 << 20), as_list(roots)
    with sharing_servers(), task_pool(scheduler, workers, observer) as pool:
        archives, parities, failures = find_archives(roots)
        folders = protected_folders(map(open_place, roots), parities)
        if not (archives or folders or failures):
            raise RfcError(
                "found no archive under these roots", "Check that the disks are mounted."
            )
        each = 1 if scheduler else max(1, workers // max(1, len(archives)))
        checks: list[ArchiveCheck | FolderCheck] = [
            ArchiveCheck(found, each, observer) for found in archives
        ]
        checks += [FolderCheck(pair, observer) for pair in folders]
        sizes = {key: size for check in checks for key, size in check.sizes.items()}
        due = longest_unchecked(sizes, budget) if budget else set(sizes)
        checks = [check for check in checks if check.limit_to(due)]
        observer.start("scrubbing", sum(check.progress for check in checks))
        run_tasks(pool, chain.from_iterable(check.tasks(split=bool(scheduler)) for check in checks))
        if budget:
            note_checked(due)
        if repair:
            _repair(pool, checks, observer)
    errors = [ScrubbedArchive(label, "error", error=error.message) for label, error in failures]
    deferred = sum(size for key, size in sizes.items() if key not in due)
    return ScrubResult([check.entry for check in checks] + errors, deferred)


def _repair(pool: Pool, checks: Sequence[ArchiveCheck | FolderCheck], observer: Observer) -> None:
    """What can still be saved comes first, and of that, what has the least to spare."""
    states = {"repairable", "unrecoverable", "touched"}
    ailing = [check for check in checks if states & {check.entry.status, check.entry.file_state}]
    ailing.sort(key=lambda check: (check.entry.status != "repairable", check.entry.spare or 0))
    observer.start("repairing", len(ailing), "archive")
    turns = enumerate(ailing, 1)
    for one_at_a_time, group in groupby(turns, lambda turn: turn[1].needs_own_turn):
        tasks = (check.repair(turn) for turn, check in group)
        if one_at_a_time:  # or they would meet each other's locks and writes
            for task in tasks:
                run_tasks(pool, iter([task]))
        else:
            run_tasks(pool, tasks)
