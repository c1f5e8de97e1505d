"""An open protected folder."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property

from rfc_cli.errors import RfcError, UsageError
from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.copies import CatalogueCopies
from rfc_cli.folders.catalogue.entries import Entry, Record, Retired
from rfc_cli.folders.catalogue.header import FORMAT
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.files.bulk import BulkReader
from rfc_cli.folders.files.marks import Mark
from rfc_cli.folders.files.safekeeping import Safekeeping
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.journal import Journal
from rfc_cli.folders.locating import HOMES, Pair, parity_of
from rfc_cli.folders.parity.contents import Contents
from rfc_cli.folders.parity.holders import Holders
from rfc_cli.folders.parity.inventory import needed_files, wrong_sized_files
from rfc_cli.folders.parity.segment import Segment
from rfc_cli.folders.parity.store import Store
from rfc_cli.folders.paths import inner_path
from rfc_cli.format.names import FIRST_RUN_MARK, RUN_LOG, hinted_index
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.storage import system
from rfc_cli.storage.locking import lock_place
from rfc_cli.storage.state import recall, state_file
from rfc_cli.wording import shell_word


class ProtectedFolder:
    """A folder, its parity and its catalogue, for the length of one command."""

    def __init__(
        self,
        pair: Pair,
        store: Store,
        copies: CatalogueCopies,
        catalogue: Catalogue,
        work: Work,
        offered: Sequence[str] = (),
    ) -> None:
        """`offered` are other folders, which may hold some of the same contents."""
        self.pair, self.store, self.copies, self.work = pair, store, copies, work
        self.catalogue = catalogue
        self.folder = UserFolder(pair.root or "")
        self.reader = BulkReader(self.folder, work)
        self.offered = [UserFolder(path) for path in offered]
        self.safekeeping = Safekeeping(store, catalogue)
        self.journal = Journal(store, catalogue, work.observer)
        self._contents: Contents | None = None

    @property
    def name(self) -> str:
        return self.folder.root or self.store.place.label

    @property
    def bytes_read(self) -> int:
        folders = (self.folder, *self.offered)
        return self.store.bytes_read + sum(folder.bytes_read for folder in folders)

    @property
    def has_a_journal(self) -> bool:
        """A parity in format 2 gets none from a run that finds nothing amiss."""
        return self.copies.format == FORMAT or RUN_LOG in self.store.sizes

    def in_use(self, names: Iterable[str]) -> set[str]:
        """Those of these files of the parity folder that the catalogue still needs."""
        if not (names := set(names)):
            return names
        old = {name for version in self.catalogue.old for name in version.kept_in}
        return names & (old | needed_files(self.copies, self.catalogue).keys())

    def damaged_parity(self) -> set[str]:
        """Its files that an earlier run has found damaged, and has left."""
        return self.in_use(self.journal.checks.damaged_parity)

    def note_damaged_parity(self, names: Iterable[str]) -> None:
        """These are all that are known to be."""
        if (damaged := sorted(self.in_use(names))) != list(self.journal.checks.damaged_parity):
            self.journal.checks = self.journal.checks._replace(damaged_parity=damaged)

    def save(self, catalogue: Catalogue) -> None:
        old = self.copies.files()
        self.copies.save(catalogue)
        self.catalogue = catalogue
        if self.store.sizes.keys().isdisjoint(old):
            self.copies.require_undisturbed()
        else:
            self.remove(old)  # which begins with the same check

    def remove(self, names: Iterable[str]) -> None:
        """The one way in which parity, retired bytes and catalogues go.

        A server's lock may have failed. So there, nothing goes while the catalogue lacks a file:
        what looks unused may be the last good parity. A disk may need the room to mend that.
        """
        store, copies = self.store, self.copies
        if not (present := store.sizes.keys() & names):
            return
        copies.require_undisturbed()
        if store.place.remote and wrong_sized_files(store, copies, self.catalogue):
            return
        store.remove(present)
        copies.require_undisturbed()  # or we may have removed what a newer catalogue needs

    def contents_of(
        self,
        segments: Mapping[int, Segment],
        records: list[Record],
        retired: Sequence[Retired],
        *,
        gone: Iterable[Record] = (),
        unrecorded: Iterable[Record] = (),
    ) -> Contents:
        """For these segments, of which `records` are in the folder now. It closes the last one."""
        self.close_contents()
        holders = Holders(
            self.folder,
            self.store,
            self.safekeeping,
            records=records,
            retired=retired,
            unrecorded=unrecorded,
            offered=self.offered,
        )
        left = [*gone, *(one.entry.pack() for one in retired)]
        self._contents = Contents(self.store, holders, self.reader, segments, records, left)
        return self._contents

    def close_contents(self) -> None:
        if self._contents:
            self._contents.close()
        self._contents = None

    def marks_for(self, entry: Entry) -> list[Mark]:
        """Those set on this file, perhaps before it moved, and not those set on a duplicate."""
        marks = (mark for mark in self.safekeeping.marks if mark.fits(entry))
        records = self.catalogue.records
        return [m for m in marks if m.path == entry.path or not m.fits(look_up(records, m.path))]

    def require_found(self, chosen: Selection) -> None:
        """As the selection's own, but it names `restore` for a path that was let go."""
        for name in chosen.not_found:
            wanted = Selection(name)
            if runs := [one.run for one in self.catalogue.old if wanted.has(one.entry.path)]:
                raise RfcError(
                    f"{self.name} no longer has {chosen.given[name]}: run {max(runs)} let it go",
                    f"{self.restore_command(name)} brings it back.",
                )
        chosen.require_found(self.name)

    def command(self, verb: str, *options: str) -> str:
        """One that a user can paste, to work on this folder."""
        parity = [] if self._is_found_by_itself else [self.store.place.label]
        if parity and verb in ("protect", "maintain"):
            parity.insert(0, "-o")
        words = ["rfc", verb, self.folder.root or "FOLDER", *parity, *options]
        return f"`{' '.join(map(shell_word, words))}`"

    def restore_command(self, name: str, *options: str) -> str:
        """For a path from the top of the folder."""
        path = os.path.normpath(os.path.join(self.folder.root, name))
        if not self._is_found_by_itself or inner_path(self.folder.root, path) != name:
            return self.command("restore", "--path", name, *options)
        words = ["rfc", "restore", f"./{path}" if path.startswith("-") else path, *options]
        return f"`{' '.join(map(shell_word, words))}`"

    def command_to_exclude(self, patterns: Iterable[str]) -> str:
        """New patterns replace the old, so it has those too."""
        every = (*self.catalogue.exclude, *patterns)
        return self.command("protect", *(word for one in every for word in ("--exclude", one)))

    def close(self) -> None:
        self.close_contents()
        self.safekeeping.close()
        for folder in (self.folder, *self.offered):
            folder.close()

    @cached_property
    def _is_found_by_itself(self) -> bool:
        found = parity_of(self.folder.root) if self.folder.root else None
        return found is not None and found.location == self.store.place.location


def open_store(
    pair: Pair, work: Work, stack: ExitStack, *, locked: bool = False, read_back: bool = False
) -> Store:
    if locked and (pair.parity.remote or system.isdir(pair.parity.location)):
        lock_place(pair.parity, stack)
    store = stack.enter_context(closing(Store(pair.parity, work.observer, read_back=read_back)))
    store.refresh()
    return store


def require_catalogue(store: Store) -> CatalogueCopies:
    copies, label = CatalogueCopies(store), store.place.label
    if copies.generation:
        return copies
    if store.has_mark(FIRST_RUN_MARK):
        message = f"the first run of `rfc protect` did not finish, so {label} protects nothing yet"
        raise RfcError(message, "Run `rfc protect` again.")
    if store.has_folder_manifest():
        raise lost_catalogue(label)
    if any(hinted_index(name) is not None for name in store.sizes):
        raise not_a_folder_but_an_archive(label)
    hint = "Check that its disk is mounted. `rfc protect --force` makes it anew."
    if store.place.location in recall(HOMES):
        hint += f" If you have stopped protecting it, take it out of {state_file(HOMES)}"
    raise RfcError(f"there is no parity in {label}", hint)


def not_a_folder_but_an_archive(label: str) -> RfcError:
    word = shell_word(label)
    if system.isfile(label):
        hint = f"`rfc verify {word}` checks it. `rfc repair` and `rfc decode` take it too."
        return RfcError(f"{label} is a file, and is not a protected folder", hint)
    hint = f"`rfc decode {word}` restores what it holds."
    return RfcError(f"{label} is an archive, and is not a protected folder", hint)


def lost_catalogue(label: str) -> RfcError:
    return RfcError(
        f"{label} has lost its catalogue, without which its parity is of no use",
        "Put back any catalogue-*.bin that you have. `rfc protect --force` starts anew, and takes "
        "every file as it is now.",
    )


@contextmanager
def open_folder(
    pair: Pair,
    work: Work,
    *,
    locked: bool = False,
    read_back: bool = False,
    offered: Sequence[str] = (),
) -> Iterator[ProtectedFolder]:
    for path in offered:
        if not system.isdir(path):
            raise UsageError(f"--from needs a local folder, and {path} is not one")
    with ExitStack() as stack:
        store = open_store(pair, work, stack, locked=locked, read_back=read_back)
        copies = require_catalogue(store)
        with closing(ProtectedFolder(pair, store, copies, copies.load(), work, offered)) as opened:
            yield opened
