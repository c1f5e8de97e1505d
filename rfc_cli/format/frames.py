"""A frame is one block as it is stored: a head that says where it belongs, a body, a checksum.

The code runs over a data block's bytes and its checksum together. So a parity's body is 16 bytes
longer than a block, and every rebuilt data block comes with the checksum that it has to match.
"""

import struct

from xxhash import xxh3_128_digest

from rfc_cli.format.geometry import block_length
from rfc_cli.format.identity import Identity

HEAD = struct.Struct("<6sHII")  # marker, shard, stripe, bytes of input in the stripe
HEAD_SIZE = HEAD.size
CHECKSUM_SIZE = 16
TABLE = 0xFFFF
"""The index of the checksum table of a file protected in place, which is stored like a shard."""


class Framing:
    def __init__(self, identity: Identity) -> None:
        self.identity = identity
        self.marker = identity.id[:6]
        self._key = int.from_bytes(identity.id[8:], "little")

    def size(self, shard: int, length: int) -> int:
        """The size of a shard's frame in a stripe whose blocks are `length` long."""
        if shard < self.identity.k:
            return HEAD_SIZE + length + CHECKSUM_SIZE
        if shard == TABLE:
            return HEAD_SIZE + (self.identity.k + 1) * CHECKSUM_SIZE
        return HEAD_SIZE + length + 2 * CHECKSUM_SIZE

    def pitch(self, shard: int) -> int:
        """From one of a shard's frames to the next."""
        return self.size(shard, self.identity.block_size)

    def claim(self, head: bytes) -> tuple[int, int, int, int] | None:
        """The shard, stripe, filled bytes and frame size that a head claims, if it could be one."""
        if len(head) < HEAD_SIZE:
            return None
        if head == self.identity.id:  # in a header or a trailer. It begins with the marker too
            return None
        marker, shard, stripe, filled = HEAD.unpack_from(head)
        if marker != self.marker or not 0 < filled <= self.identity.k * self.identity.block_size:
            return None
        return shard, stripe, filled, self.size(shard, block_length(self.identity, filled))

    def due(self, frame: memoryview, shard: int, stripe: int, filled: int) -> bytes:
        """Write the head that belongs here, and return the checksum that the frame should have."""
        HEAD.pack_into(frame, 0, self.marker, shard, stripe, filled)
        return xxh3_128_digest(frame[:-CHECKSUM_SIZE], self._key)

    def seal(self, frame: memoryview, shard: int, stripe: int, filled: int) -> bytes:
        checksum = frame[-CHECKSUM_SIZE:] = self.due(frame, shard, stripe, filled)
        return checksum

    def check(self, frame: memoryview, shard: int, stripe: int, filled: int) -> bytes | None:
        """The frame's checksum if its body is sound and belongs here. The head is rewritten."""
        checksum = self.due(frame, shard, stripe, filled)
        return checksum if checksum == frame[-CHECKSUM_SIZE:].tobytes() else None

    def find_body(
        self, window: bytearray, checksum: bytes, shard: int, stripe: int, filled: int
    ) -> int | None:
        """The first offset at which a data frame with this checksum would start in the window.

        Each head that is tried overwrites bytes that have already been passed.
        """
        head, view = HEAD.pack(self.marker, shard, stripe, filled), memoryview(window)
        size, key = HEAD_SIZE + block_length(self.identity, filled), self._key
        for at in range(len(window) - size + 1):
            view[at : at + HEAD_SIZE] = head
            if xxh3_128_digest(view[at : at + size], key) == checksum:
                return at
        return None
