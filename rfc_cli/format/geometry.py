"""Where each byte of the input lies among stripes and blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from rfc_cli.format.identity import Identity


class Piece(NamedTuple):
    """Bytes `start` to `stop` of a data shard's block."""

    shard: int
    start: int
    stop: int


class Span(NamedTuple):
    """Consecutive bytes of the input, from `offset`, that lie in one stripe."""

    stripe: int
    offset: int
    pieces: list[Piece]


def block_length(identity: Identity, filled: int) -> int:
    """The length of each block of a stripe that holds `filled` bytes: whole field elements."""
    width = identity.field // 8
    return -(-filled // (identity.k * width)) * width


def band_size(k: int) -> int:
    """How many stripes' checksum tables are held in memory at one time."""
    return max(8, 400_000 // k)


class Geometry:
    def __init__(self, identity: Identity, size: int) -> None:
        self.identity = identity
        self.size = size
        self.in_order = not identity.in_place
        """Whether stripe after stripe gives the input's bytes in their order."""
        self.stripe_size = identity.k * identity.block_size
        self.stripes = -(-size // self.stripe_size)
        full, rest = divmod(size, self.stripe_size)
        self.shard_length = full * identity.block_size + block_length(identity, rest)

    def filled(self, stripe: int) -> int:
        return min(self.stripe_size, self.size - stripe * self.stripe_size)

    def alike(self, stripes: range, most: int) -> Iterator[range]:
        """The stripes in runs of at most so many. A short last stripe is a run of its own."""
        full = max(stripes.start, min(stripes.stop, self.size // self.stripe_size))
        yield from (range(at, min(at + most, full)) for at in range(stripes.start, full, most))
        if full < stripes.stop:
            yield range(full, stripes.stop)

    @cached_property
    def whole_blocks(self) -> list[Piece]:
        """The pieces of every span that covers a full stripe."""
        return [Piece(shard, 0, self.identity.block_size) for shard in range(self.identity.k)]

    def extent(self, stripe: int, shard: int) -> tuple[int, int]:
        """The offset in the input of a data block, and how many of its bytes are not padding."""
        length = block_length(self.identity, self.filled(stripe))
        if self.identity.in_place:
            offset = shard * self.shard_length + stripe * self.identity.block_size
        else:
            offset = stripe * self.stripe_size + shard * length
        return offset, max(0, min(length, self.size - offset))

    def spans(self, offset: int, end: int) -> Iterator[Span]:
        """The input from `offset` to `end`, in order."""
        end = min(end, self.size)
        while offset < end:
            if self.identity.in_place:
                shard, inside = divmod(offset, self.shard_length)
                stripe, start = divmod(inside, self.identity.block_size)
                count = min(self.extent(stripe, shard)[1] - start, end - offset)
                pieces = [Piece(shard, start, start + count)]
            elif not offset % self.stripe_size and end - offset >= self.stripe_size:
                stripe, count = offset // self.stripe_size, self.stripe_size
                pieces = self.whole_blocks
            else:
                stripe, start = divmod(offset, self.stripe_size)
                count = min(self.stripe_size - start, end - offset)
                length, stop = block_length(self.identity, self.filled(stripe)), start + count
                pieces = [
                    Piece(i, max(start - i * length, 0), min(stop - i * length, length))
                    for i in range(start // length, -(-stop // length))
                ]
            yield Span(stripe, offset, pieces)
            offset += count
