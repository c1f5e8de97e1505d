"""What the rest of the program may ask about where data blocks live."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from rfc_cli.archives.discovery.files import File
from rfc_cli.archives.protected_file.advice import Advice
from rfc_cli.engine.runs import FAILED, Action, Job
from rfc_cli.engine.stripe import Stripe
from rfc_cli.storage.place import Place, UnreachableError

KeepOld = Callable[[Place, Iterable[bytes]], str]
"""Stores the bytes that are about to be overwritten, and says where."""


class Copy(ABC):
    """One shard as one file has it. Frames that are in place are read in runs, others singly."""

    loading = Action.LOAD_FRAMES
    number = 0
    """Tells apart the copies of one shard in one file."""
    faulty = False
    """Something was seen that is not as it was written."""
    replaceable = False
    """The file is this shard and nothing else, so a rebuilt one may take its place."""

    def __init__(self, file: File, index: int) -> None:
        self.file, self.index = file, index

    @property
    def unreachable(self) -> UnreachableError | None:
        """Why some of it could not be checked."""
        return self.file.unreachable

    @abstractmethod
    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        """Fill in the frame and return its checksum, or None if no sound one is found."""

    @abstractmethod
    def offset(self, stripe: int) -> int:
        """Where in the file that stripe's block should be."""

    def job(self, stripe: int, size: int) -> Job:
        """For `loading` frames of this size, from that stripe on."""
        return self.index, size, self.file.fd(), self.offset(stripe), 0

    def vet(self, stripe: int, size: int, checksums: bytes) -> bytes:
        """What such a job gave, with FAILED for each frame that `read` has to look into."""
        self.file.bytes_read += size * (len(checksums) // len(FAILED) - checksums.count(FAILED))
        return checksums


class Data:
    """Data in shard files, which are found, checked and rebuilt just as parities are.

    So there is nothing to do here. A subclass is for data that stays in the user's own files. In
    its methods, `place` is the folder that takes the marks and the bytes that a repair replaces.
    """

    slices: Sequence[Copy] = ()
    """The data shards that are ranges of the user's files."""
    files: Sequence[File] = ()
    """The user's files, the protected one first."""
    missing: frozenset[int] = frozenset()
    """Slices whose file is gone."""
    needs_check_first = False
    """Reading in the input's order would rebuild a stripe again for each of its blocks."""

    def damaged_stripes(self) -> set[int]:
        """Those in which a slice was read, and was not as it should be."""
        return set()

    def displaced(self, stripe: int) -> set[int]:
        """Shards whose block was found, but not where it belongs."""
        return set()

    def keep(self, stripe: Stripe, shards: Iterable[int]) -> None:
        """Set these sound blocks aside, to be read in place of the file's and written to it."""

    def advise(self, *, damaged: bool, mendable: bool) -> Advice:
        return Advice()

    def refuse_overwrite(self, path: str) -> None:
        """Raise if a decode to this path would destroy its owner's work."""

    def refuse_stored_name(self, path: str) -> None:
        """The same, for a path that ends in the stored name because the user gave no other."""

    def begin_repair(self, place: Place, *, damaged: bool, mendable: bool, force: bool) -> None:
        """Raise unless the damage may be patched, and forget the blocks that were set aside."""

    def new_mtime(self, place: Place) -> int | None:
        """After the data was proven sound: an mtime that is worth recording."""
        return None

    def mend(
        self, place: Place, keep_old: KeepOld, restore: Callable[[str], None], *, proven: bool
    ) -> str | None:
        """Write the blocks that were set aside, or `restore` a file that is gone.

        `proven` says that the result has passed its BLAKE3. Returns where the old bytes are kept.
        """
        return None

    def close(self) -> None:
        """Let go of the user's files."""
