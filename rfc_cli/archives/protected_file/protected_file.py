"""A file protected in place, read as the data shards that it stands for.

Any other file that was given may supply a block that it lacks. Only the file itself is written to.
"""

import os
import threading
from collections.abc import Callable, Iterable
from functools import cached_property

from rfc_cli.archives.discovery.sources import Sources
from rfc_cli.archives.protected_file.advice import Advice, advice_for, advice_in_doubt
from rfc_cli.archives.protected_file.blocks import Block, Blocks
from rfc_cli.archives.protected_file.interface import Copy, Data, KeepOld
from rfc_cli.archives.protected_file.locating import Located
from rfc_cli.archives.protected_file.parity_beside import (
    has_parity_beside,
    has_parity_of_another_version,
    rival_parity,
)
from rfc_cli.archives.protected_file.patch import Goal, Patch
from rfc_cli.archives.protected_file.patching import (
    KeptBlocks,
    Mark,
    marks_in,
)
from rfc_cli.archives.protected_file.pieces import join_by_contents, join_by_name
from rfc_cli.archives.protected_file.shifts import Shifted
from rfc_cli.engine.runs import FAILED, Action, Job, split_sums
from rfc_cli.engine.stripe import Stripe
from rfc_cli.errors import RfcError, failing_to
from rfc_cli.format.frames import CHECKSUM_SIZE, HEAD_SIZE, TABLE
from rfc_cli.format.identity import same_mtime
from rfc_cli.observer import Observer
from rfc_cli.states import FileState
from rfc_cli.storage import system
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.patching import IN_USE
from rfc_cli.storage.place import Place, UnreachableError
from rfc_cli.storage.sameness import is_same
from rfc_cli.storage.state import repairs_folder
from rfc_cli.storage.writers import is_open_for_writing


class ProtectedFile(Data):
    def __init__(
        self, blocks: Blocks, located: Located, sources: Sources, observer: Observer
    ) -> None:
        self.blocks = blocks
        self.file, self._exists, self._unconfirmed, self._renamed_parity = located.protected
        self.files = [self.file, *located.others]
        self.slices = [Slice(self, index) for index in range(blocks.framing.identity.k)]
        self.missing = frozenset() if self._exists else blocks.description.data_shards
        self.needs_check_first = True
        self._located, self._given, self._observer = located, sources, observer
        self._path = os.path.join(self.file.place.location, self.file.name)
        self._mtime_when_opened = system.stat(self._path).st_mtime_ns if self._exists else None
        self._kept = KeptBlocks(blocks, self.file.place)
        self._size = blocks.geometry.size
        self._own = Shifted(blocks, self.file)
        twins = (Shifted(blocks, file) for file in located.others if file.size == self._size)
        self._sources = [self._own, *twins]
        self._displaced: dict[int, bytearray] = {}
        self.failed_stripes: set[int] = set()
        self._searched = self._needs_excuse = False
        self._searching = threading.Lock()
        self.slices[-1].faulty = self.file.size > self._size

    def damaged_stripes(self) -> set[int]:
        return self.failed_stripes

    def displaced(self, stripe: int) -> set[int]:
        flags = self._displaced.get(stripe, b"") if self._exists else b""
        return {shard for shard, flag in enumerate(flags) if flag}

    def keep(self, stripe: Stripe, shards: Iterable[int]) -> None:
        for shard in self.blocks.description.data_shards.intersection(shards):
            self._kept.add(stripe.number, shard, stripe.block(shard))
            self.needs_check_first = False

    def advise(self, *, damaged: bool, mendable: bool) -> Advice:
        state: FileState = "rotted" if damaged else "sound"
        if not self._exists:
            state = "missing"
        elif self._change() and not damaged:
            state = "touched"
        elif self._change():
            state = "replaced" if self.file.size and not self._has_any_block else "edited"
        path, change = self.file.path, self._change()
        if state in ("edited", "replaced") and self._doubtful_parity:
            return advice_in_doubt(state, path, self._doubtful_parity.label, mendable=mendable)
        return advice_for(state, path, change, mendable=mendable, unconfirmed=self._unconfirmed)

    def refuse_overwrite(self, path: str) -> None:
        replaced = not system.islink(path)
        if self._change() and replaced and is_same(*map(system.realpath, (path, self._path))):
            raise RfcError(
                f"{path} is the protected file, and may have been edited",
                "Choose another path with -o. `rfc repair --force` undoes an edit, "
                "and keeps a copy.",
            )

    def refuse_stored_name(self, path: str) -> None:
        is_renamed = self.file.name != os.path.basename(path)
        if not is_renamed or system.islink(path) or not system.isfile(path):
            return
        found = system.stat(path)
        if found.st_size != self._size or not self._is_on_record(found.st_mtime_ns):
            raise RfcError(
                f"{path} has the old name of {self.file.path}, and may be another file altogether",
                "Name the output with -o.",
            )

    def begin_repair(self, place: Place, *, damaged: bool, mendable: bool, force: bool) -> None:
        self._kept.clear()
        self.needs_check_first = True
        if not damaged or not (self._exists or self._unconfirmed):
            return
        path, name = self.file.path, self.blocks.description.name
        state, finding, hint = self.advise(damaged=True, mendable=mendable)
        if not self._exists:
            raise RfcError(finding, hint)
        if system.islink(self._path):
            raise RfcError(
                f"{path} is a symbolic link, which rfc does not write through",
                "`rfc decode -o PATH` restores the protected file somewhere else.",
            )
        if self._unconfirmed and not self._owner_agrees():
            raise RfcError(
                f"the parity names {path}, which has another owner",
                "If that is the protected file, give it as a source too.",
            )
        if is_open_for_writing(self._path):
            raise RfcError(
                f"{path} differs, but {IN_USE}, so this may be that program's work",
                "Close the program, and run `rfc verify` again.",
            )
        if state != "rotted" and self._doubtful_parity:
            raise RfcError(finding, hint)
        if state == "rotted" and not force:
            self._refuse_if_disputed()
        self._needs_excuse = state != "rotted" and not force
        if self._needs_excuse:
            self._require_excuse(place, (), mendable=mendable)
        if system.stat(self._path).st_nlink > 1 and self.file.size and not self._has_any_block:
            raise RfcError(
                f"{path} is now a hard link to another file, which a repair would overwrite too",
                "Remove this name of it, and run this again.",
            )
        if self.file.name != name and not self._has_any_block:
            raise RfcError(
                f"{path} has neither the name of {name} nor any of its blocks",
                "`rfc decode -o PATH` restores the protected file somewhere else.",
            )

    def new_mtime(self, place: Place) -> int | None:
        if self._change() != "mtime" or self._marks(place):
            return None
        found = system.stat(self._path).st_mtime_ns
        return found if found == self._mtime_when_opened else None

    def mend(
        self, place: Place, keep_old: KeepOld, restore: Callable[[str], None], *, proven: bool
    ) -> str | None:
        with failing_to(f"patch {self.file.path}"):
            if self._exists:
                return self._patch(place, keep_old, proven=proven)
            if proven and not self._unconfirmed:
                restore(self._path)
        return None

    def read(self, block: Block, frame: memoryview, search: bool) -> bytes | None:
        if self._kept.has(block.stripe, block.shard):
            self.failed_stripes.add(block.stripe)
            offset = self._kept.offset(block.stripe, block.shard)
            return self.blocks.load(block, self._kept, offset, frame)
        expected = self.blocks.expected(block, search=search)
        if expected and self.blocks.load(block, self.file, block.offset, frame) == expected:
            return expected
        self.failed_stripes.add(block.stripe)
        if not expected:
            return None
        if search:
            self._search()
        for holder in self._sources:
            for shift in holder.shifts(block.offset):
                if holder is self._own and not shift:
                    continue
                if self.blocks.load(block, holder.source, block.offset + shift, frame) == expected:
                    flags = self._displaced.setdefault(block.stripe, bytearray(len(self.slices)))
                    flags[block.shard] = 1
                    return expected
        return None

    def is_displaced(self, stripe: int, shard: int) -> bool:
        """Whether the block was found, but not at its offset in the file."""
        return stripe in self._displaced and bool(self._displaced[stripe][shard])

    def why_unchecked(self, block: Block) -> UnreachableError | None:
        """Set if the block failed only because it, or its checksum, is out of reach."""
        if self.file.retry_at:
            return self.file.unreachable
        if self.blocks.expected(block):
            return None
        return next(
            (table.unreachable for table in self.blocks.copies(TABLE) if table.unreachable), None
        )

    def close(self) -> None:
        for file in self.files:
            file.reader.close()
        self._kept.clear()

    @cached_property
    def _has_any_block(self) -> bool:
        return self._own.is_related()

    @cached_property
    def _doubtful_parity(self) -> Place | None:
        """For a file that looks edited: the renamed parity, if the file may be a successor.

        Nothing tells an outdated spare from the parity of a file that was rotated and then lost.
        """
        if not self._renamed_parity:
            return None
        if has_parity_beside(self.file):
            ours = self.blocks.description.summary
            is_in_doubt = has_parity_of_another_version(self.file, ours, self._observer)
        else:
            is_in_doubt = self.file.size > 0 and not self._has_any_block
        return self._renamed_parity if is_in_doubt else None

    def _change(self) -> str | None:
        """What suggests that the owner changed the file, if anything does."""
        if not self._exists:
            return None
        if self.file.size != self._size:
            return "size"
        return None if self._is_on_record(system.stat(self._path).st_mtime_ns) else "mtime"

    def _is_on_record(self, mtime_ns: int) -> bool:
        return any(same_mtime(recorded, mtime_ns) for recorded in self._located.mtimes)

    def _owner_agrees(self) -> bool:
        """Else whoever may write a parity folder could have root's scrub overwrite any file."""
        folders = (
            f.place.location for f in self._given.listings if not (f.error or f.place.remote)
        )
        return set(map(system.owner, folders)) <= {*system.ADMINISTRATORS, system.owner(self._path)}

    def _refuse_if_disputed(self) -> None:
        ours = self.blocks.description.summary
        if rival := rival_parity(self.file, self._located.homes, ours, self._observer):
            raise RfcError(
                f"{rival.label} records other contents for {self.file.path} under the same date, "
                "and rfc cannot tell which are right",
                "To compare the two, run `rfc decode -o PATH` on each. "
                "Put the right copy in the file's place, and delete the parity that gave the "
                f"wrong one. --force patches the file in spite of {rival.label}.",
            )

    def _homes(self, place: Place) -> list[Place]:
        """For the old bytes and the mark. The second is for when the first is full or read-only."""
        return [place, LocalPlace(repairs_folder(self.blocks.framing.identity.id.hex()))]

    def _marks(self, place: Place) -> list[Mark]:
        return list(marks_in(self._homes(place), self._path).values())

    def _require_excuse(self, place: Place, wrong: Iterable[Block], *, mendable: bool) -> None:
        """For a file that looks edited: raise unless a patch of ours can have left it so."""
        wrong, size = list(wrong), self.file.size
        if not any(mark.explains(size, self._size, wrong) for mark in self._marks(place)):
            _, finding, hint = self.advise(damaged=True, mendable=mendable)
            raise RfcError(finding, hint)

    def _patch(self, place: Place, keep_old: KeepOld, *, proven: bool) -> str | None:
        if self._needs_excuse:  # only now is it known which blocks are wrong
            self._require_excuse(place, self._kept, mendable=proven)
        resumed = self._marks(place)
        size = min(self._size, self.file.size) if proven else self.file.size
        replaces = self._kept.size > 0 or size < self.file.size
        if not (replaces or (resumed and proven)):
            return None
        mtime_ns = self._mtime_when_opened
        if self._change():
            mtime_ns = self._located.mtimes[-1] if proven or resumed else None
        assert self._mtime_when_opened is not None
        digest = self.blocks.description.summary.blake3 if proven else None
        patch = Patch(self.files, self._kept, self._mtime_when_opened, self._observer)
        goal = Goal(size, mtime_ns, digest)
        return patch.run(goal, self._homes(place), keep_old if replaces else None)

    def _search(self) -> None:
        """This reads whole files, so it waits until a stripe cannot do without it."""
        with self._searching:
            if self._searched:
                return
            blocks, files = self.blocks, [*self._located.others, *self._located.nearby]
            by_contents = join_by_contents(blocks, [self.file, *files]) if files else None
            related = [Shifted(blocks, by_contents)] if by_contents else []
            joined = by_contents.files if by_contents else set()
            by_name = join_by_name(files)
            if by_name and not by_name.files <= joined and Shifted(blocks, by_name).is_related():
                related.append(Shifted(blocks, by_name))
                joined |= by_name.files
            apart = [Shifted(blocks, file) for file in files if file not in joined]
            related += [holder for holder in apart if holder.is_related()]
            for holder in (self._own, *related):
                holder.follow()
            # Any file that was named may still have a block that a short look has missed.
            rest = [Shifted(blocks, file) for file in self._located.others]
            self._sources, self._searched = [self._own, *related, *rest], True


class Slice(Copy):
    """A data shard that is a range of the protected file."""

    loading = Action.LOAD_BLOCKS

    def __init__(self, original: ProtectedFile, index: int) -> None:
        super().__init__(original.file, index)
        self._original = original
        self._unchecked: UnreachableError | None = None

    @property
    def unreachable(self) -> UnreachableError | None:
        return self.file.unreachable or self._unchecked

    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        original = self._original
        block = original.blocks.at(stripe, self.index)
        checksum = original.read(block, frame, search)
        if not checksum or original.is_displaced(stripe, self.index):
            why = original.why_unchecked(block)
            self._unchecked = why or self._unchecked
            self.faulty |= not why
        return checksum

    def offset(self, stripe: int) -> int:
        geometry = self._original.blocks.geometry
        return self.index * geometry.shard_length + stripe * geometry.identity.block_size

    def job(self, stripe: int, size: int) -> Job:
        offset = self.offset(stripe)
        available = max(0, self._original.blocks.geometry.size - offset)
        return self.index, size, self.file.fd(), offset, available

    def vet(self, stripe: int, size: int, checksums: bytes) -> bytes:
        blocks, count = self._original.blocks, len(checksums) // CHECKSUM_SIZE
        if checksums != (expected := blocks.column(self.index, range(stripe, stripe + count))):
            pairs = zip(split_sums(checksums), split_sums(expected), strict=True)
            checksums = b"".join(found if found == due else FAILED for found, due in pairs)
        sound = (count - checksums.count(FAILED)) * (size - HEAD_SIZE - CHECKSUM_SIZE)
        self.file.bytes_read += min(sound, max(0, blocks.geometry.size - self.offset(stripe)))
        return checksums
