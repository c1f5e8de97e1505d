"""What every shard and the manifest say about their archive."""

from dataclasses import dataclass
from functools import cached_property

from rfc_cli.code.construction import CONSTRUCTIONS, Fountain
from rfc_cli.code.shape import make_fountain
from rfc_cli.errors import CorruptError, UnsupportedError, UsageError
from rfc_cli.field.scalar import FIELDS
from rfc_cli.format.limits import MAX_NAME, MAX_STRIPES, check_shape, within

VERSION = 2
"""The newest that this release reads. An archive is written in the oldest that can hold it."""
TABLE_COPIES = 3
LAYOUTS = ("striped", "contiguous")
CONTENTS = ("file", "tar")
# What a copy may round an mtime to, in nanoseconds: NTFS and some tools, exFAT, tar, FAT and zip.
_TICKS = (10**3, 10**6, 10**7, 10**9, 2 * 10**9)
UPGRADE = "Open it with a newer release of rfc."


@dataclass(frozen=True)
class Identity:
    """Fixed before the first byte is read. Shards belong together only if all of it agrees."""

    id: bytes
    k: int
    m: int
    """Parities at encoding. `extend` adds more without changing this."""
    degree: int
    seed: int
    construction: str
    field: int
    block_size: int
    layout: str
    content: str
    guards: int = 0

    @property
    def version(self) -> int:
        return 2 if self.construction == "guarded" else 1

    @cached_property
    def code(self) -> Fountain:
        shape = (self.k, self.m, self.degree, self.seed, FIELDS[self.field], self.guards)
        return make_fountain(self.construction, *shape)

    @property
    def in_place(self) -> bool:
        """Whether the data shards are slices of the user's own file."""
        return self.layout == "contiguous"

    @property
    def tables(self) -> int:
        """Copies of the checksum table, which stands in for the frames that slices do not have."""
        return TABLE_COPIES if self.in_place else 0

    def stored(self, m: int) -> range:
        """The shards that have files of their own."""
        return range(self.k if self.in_place else 0, self.k + m)

    def validated(self) -> "Identity":
        """Vet values that came from a file."""
        for what, value, known in (
            ("construction", self.construction, CONSTRUCTIONS),
            ("field", self.field, tuple(FIELDS)),
            ("layout", self.layout, LAYOUTS),
            ("content", self.content, CONTENTS),
        ):
            if value not in known:
                raise UnsupportedError(f"its {what}, {value!r:.40}, is unknown here", UPGRADE)
        check_shape(self.k, self.m, self.degree, self.block_size)
        if len(self.id) != 16 or self.block_size < 1 or self.block_size % (self.field // 8):
            raise CorruptError("its id or block size is impossible")
        try:
            _ = self.code
        except UsageError as error:
            raise CorruptError(error.message) from error
        return self


@dataclass(frozen=True)
class Summary:
    """Known only once the whole input has been read."""

    name: bytes
    size: int
    mode: int | None
    """Permission bits. A stream has none."""
    mtime_ns: int
    blake3: bytes

    def validated(self, identity: Identity) -> "Summary":
        within("the length of the name", len(self.name), MAX_NAME)
        within(
            "the size", self.size, min(2**63 - 1, MAX_STRIPES * identity.k * identity.block_size)
        )
        in_range = 0 <= (self.mode or 0) <= 0o7777 and abs(self.mtime_ns) < 2**63 * 10**9
        if self.size < 0 or len(self.blake3) != 32 or not in_range:
            raise CorruptError("its size, mode, time or BLAKE3 is impossible")
        return self


def check_version(version: int) -> None:
    if version > VERSION:
        raise UnsupportedError(
            f"it is in format {version}, newer than this release's format {VERSION}", UPGRADE
        )
    if version < 1:
        raise CorruptError(f"there is no format {version}")


def same_mtime(recorded: int, found: int) -> bool:
    """A rounded time is a whole number of ticks, and less than one tick from the recorded one."""
    gap = abs(found - recorded)
    return gap < _TICKS[0] or any(found % tick == 0 and gap < tick for tick in _TICKS)
