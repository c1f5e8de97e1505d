"""`protect` on a folder: protect it, or catch up with what has changed in it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from rfc_cli.errors import UsageError
from rfc_cli.folders.catalogue.catalogue import LEAST_REDUNDANCY, MOST_REDUNDANCY
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.damage import warn_of_look_alikes
from rfc_cli.folders.protecting.catching_up import CatchUp
from rfc_cli.folders.protecting.claiming import claim_parity
from rfc_cli.folders.protecting.outcome import (
    note_outcome,
    require_finished,
    summarise,
)
from rfc_cli.folders.protecting.refusals import (
    refuse_unlikely_changes,
    warn_of_inner_parities,
    warn_of_own_parity,
    warn_of_snapshots,
)
from rfc_cli.folders.protecting.waiting import hold_back_what_needs_an_absent_disk
from rfc_cli.folders.results.protect import FolderProtectResult
from rfc_cli.folders.strays import warn_of_unlikely_start
from rfc_cli.observer import Work
from rfc_cli.selection import Paths, Selection, as_texts
from rfc_cli.storage.locations import Location


def protect_folder(
    root: str,
    output: Location | None,
    work: Work,
    *,
    redundancy: float | None,
    exclude: Sequence[str] | None,
    keep: int | None,
    accept: Paths,
    compact: bool,
    dry_run: bool,
    force: bool,
    read_back: bool,
) -> FolderProtectResult:
    if redundancy is not None and not LEAST_REDUNDANCY <= redundancy <= MOST_REDUNDANCY:
        raise UsageError("for a folder, the redundancy must be from 1% to 100%")
    accepted = Selection(accept)
    with ExitStack() as stack:
        protected = claim_parity(
            root, output, work, stack, force=force, dry_run=dry_run, read_back=read_back
        )
        if not protected.copies.generation:
            warn_of_unlikely_start(root, protected.store.place, work.observer)
        saved = protected.catalogue
        patterns = saved.exclude if exclude is None else [p for p in as_texts(exclude) if p]
        protected.catalogue = replace(
            saved,
            redundancy=redundancy or saved.redundancy,
            exclude=patterns,
            keep=saved.keep if keep is None else keep,
        )

        work.observer.start("looking for changes", None)
        changes = find_changes(
            protected, lambda _: True, accepted=accepted.has if accepted else None
        )
        if accepted:
            accepted.finds_all(changes.gone)
            accepted.require_found(root)
        refuse_unlikely_changes(protected, changes, force=force)
        hold_back_what_needs_an_absent_disk(protected, changes)
        warn_of_look_alikes(protected, changes)
        warn_of_snapshots(protected, changes)
        warn_of_inner_parities(protected, changes)
        warn_of_own_parity(protected, changes)

        catch_up = CatchUp(protected, saved, changes)
        outcome = catch_up.outcome
        if dry_run:
            catch_up.plan(compact=compact)
        else:
            catch_up.run(compact=compact)
        if protected.store.bytes_written:
            outcome.run = protected.journal.run
            note_outcome(protected, changes, outcome)
            protected.journal.write_or_warn("protect")
        result = summarise(protected, changes, outcome, catch_up.counts, dry_run=dry_run)
        require_finished(protected, outcome, result)
        return result
