"""`repair` on a folder: mend rot, and when asked, bring files back or undo an edit."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from rfc_cli.content.selection import Paths, Selection
from rfc_cli.content.skipping import Skipped, skipped_error
from rfc_cli.errors import RfcError, UnrecoverableError, failing_to, reason
from rfc_cli.observer import SILENT, Work
from rfc_cli.operations.folder.verify import can_rebuild
from rfc_cli.storage import system
from rfc_cli.tree.contents import LostError
from rfc_cli.tree.entries import FILE, FOLDER, LINK, Entry, placement, unpack
from rfc_cli.tree.locating import Pair
from rfc_cli.upkeep.checking import Examined, Faults, check_files, examine
from rfc_cli.upkeep.mending import Restorer, mend_parity, patch
from rfc_cli.upkeep.results import FolderRepairResult, PathAction
from rfc_cli.upkeep.tree import Tree, open_tree
from rfc_cli.wording import count, name_text

BEYOND_REPAIR = "too much around it is lost or has changed"
_Task = tuple[Entry, str, Callable[[], str | None]]


def repair_folder(
    pair: Pair,
    work: Work,
    paths: Paths = (),
    *,
    missing: bool = False,
    dry_run: bool = False,
    force: bool = False,
    read_back: bool = False,
    known: Faults | None = None,
) -> FolderRepairResult:
    root, chosen = pair.require_root(), Selection(paths)
    with open_tree(pair, work, locked=not dry_run, read_back=read_back) as tree:
        found, restorer = examine(tree, chosen, known), Restorer(tree, tree.folder)
        restoring = missing or bool(chosen)
        if restoring and not dry_run:
            with failing_to(f"create {root}"):
                system.makedirs(root, exist_ok=True)
        done, failures = (
            [],
            [
                Skipped(name_text(p), "it is unreadable")
                for p, state in found.states.items()
                if state == "unreadable"
            ],
        )
        edits = [path for path, state in found.states.items() if state == "changed" and chosen]
        if not force:
            done += [PathAction(name_text(path), "left") for path in edits]
            failures += [
                Skipped(name_text(path), "it was edited. --force undoes that, and keeps a copy")
                for path in edits
            ]
        tasks = _tasks(tree, found, restorer, edits if force else [], restoring=restoring)
        work.observer.start("repairing", sum(entry.size for entry, _, _ in tasks))
        for entry, action, run in tasks:
            try:
                if dry_run and entry.segment and not can_rebuild(tree, entry):
                    raise LostError(entry)
                kept = None if dry_run else run()
            except (LostError, OSError) as error:
                done.append(PathAction(entry.name, "failed"))
                failures.append(
                    Skipped(
                        entry.name, reason(error) if isinstance(error, OSError) else BEYOND_REPAIR
                    )
                )
            else:
                done += (
                    [PathAction(entry.name, action, kept)]
                    if entry.kind != FOLDER or entry.path in found.states
                    else []
                )
        restorer.finish()
        lost = set() if dry_run else mend_parity(tree, found.parity)
        failures += [Skipped(pair.parity.path(name), BEYOND_REPAIR) for name in sorted(lost)]
        left = 0 if restoring else sum(state == "missing" for state in found.states.values())
        done.sort(key=lambda one: one.path)
        result = FolderRepairResult(
            root, done, sorted(found.parity - lost), left, tree.bytes_read, dry_run
        )
    if failures:
        hopeless = any(one.reason == BEYOND_REPAIR for one in failures)
        mended = sum(one.action not in ("failed", "left") for one in done)
        hint = (
            f"{count(mended, 'other')} {'would be' if dry_run else 'got'} mended." if mended else ""
        )
        message = f"cannot repair {count(len(failures), 'file')} of {root}"
        raise skipped_error(
            message, hint, failures, asdict(result), UnrecoverableError if hopeless else RfcError
        )
    return result


def _tasks(
    tree: Tree, found: Examined, restorer: Restorer, edits: list[bytes], *, restoring: bool
) -> list[_Task]:
    """What a killed repair left half done comes first: only one such file can be on record."""
    begun = found.changes.half_mended
    tasks: list[_Task] = [
        (entry, "patched", partial(patch, tree, entry, resumed=entry.path in begun))
        for entry in sorted(found.damaged, key=lambda entry: entry.path not in begun)
    ]
    for entry in (unpack(found.changes.gone[path]) for path in edits if path in found.changes.gone):
        undo = (
            partial(patch, tree, entry, edited=True)
            if entry.kind == FILE
            else partial(_relink, tree, entry)
        )
        tasks.append((entry, "reverted", undo))
    if restoring:
        wanted = {(entry.segment, entry.offset) for entry in found.missing if entry.segment}
        for record in found.changes.records if wanted else ():
            if placement(record)[1:] in wanted and not check_files(tree.folder, [record], SILENT):
                restorer.link_to(unpack(record))
        tasks += [
            (entry, "restored", partial(restorer.restore, entry)) for entry in sorted(found.missing)
        ]
    return tasks


def _relink(tree: Tree, entry: Entry) -> str:
    assert entry.kind == LINK
    target = tree.folder.link_target(entry.path)
    kept = tree.store.keep_replaced(entry.name, [b"0 %d\n" % len(target), target])
    Restorer(tree, tree.folder, force=True).restore(entry)
    return kept
