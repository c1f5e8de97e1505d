"""One stripe in memory, laid out so that the kernel, the checksums and the I/O share it."""

import errno
import mmap
from contextlib import suppress

from rfc_cli.code.planner import Plan, slots_needed
from rfc_cli.field.kernel import active_kernel
from rfc_cli.format.description import Description
from rfc_cli.format.frames import CHECKSUM_SIZE, HEAD_SIZE, TABLE
from rfc_cli.format.geometry import Piece, block_length

_LINE = 64


def _lines(size: int) -> int:
    return -(-size // _LINE)


def slot_size(block_size: int) -> int:
    """A line for the head, then the body and checksum. An odd number of cache lines keeps the
    same offset in different slots from competing for one cache set."""
    return (1 + _lines(block_size + 2 * CHECKSUM_SIZE) | 1) * _LINE


def allocate(size: int) -> memoryview:
    """Aligned memory that costs nothing until it is touched."""
    try:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError if error.errno == errno.ENOMEM else error from error
    if 2 << 20 <= size <= 64 << 20:  # in a larger buffer, thinly used, huge pages waste memory
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(memory)


class Stripe:
    """A slot for each shard's frame. It is reused from one stripe to the next."""

    def __init__(self, description: Description) -> None:
        self.framing = framing = description.framing
        self.graph = graph = description.graph
        self._kernel = active_kernel()
        self._stride = slot_size(framing.identity.block_size)
        self._memory = allocate(slots_needed(graph) * self._stride)
        self._frames: dict[int, memoryview] = {}
        self.number = self.filled = self.length = 0
        self.have: dict[int, bytes] = {}
        """The checksum of each frame that is in its slot and sound."""
        self.bad: set[int] = set()
        """Shards whose frame was looked for in vain."""
        self.offset = 0
        self.pieces: list[Piece] = []
        """When reading in the input's order: the bytes that are wanted, from `offset`."""

    def begin(self, number: int, filled: int) -> None:
        length = block_length(self.framing.identity, filled)
        if length != self.length:
            self._frames.clear()
        self.number, self.filled, self.length = number, filled, length
        self.have.clear()
        self.bad.clear()

    def frame(self, shard: int) -> memoryview:
        if (frame := self._frames.get(shard)) is None:
            size = self.framing.size(shard, self.length)
            if shard == TABLE:
                frame = memoryview(bytearray(size))
            else:
                start = shard * self._stride + _LINE - HEAD_SIZE
                frame = self._memory[start : start + size]
            self._frames[shard] = frame
        return frame

    def block(self, shard: int) -> memoryview:
        return self.frame(shard)[HEAD_SIZE : HEAD_SIZE + self.length]

    def filled_blocks(self) -> list[memoryview]:
        """The data blocks without their padding: in the striped layout, the input's bytes."""
        full, rest = divmod(self.filled, self.length)
        return [*map(self.block, range(full)), *([self.block(full)[:rest]] if rest else ())]

    def put(self, shard: int, frame: memoryview) -> None:
        """Take a sound frame that was read elsewhere."""
        self.frame(shard)[:] = frame
        self.have[shard] = frame[-CHECKSUM_SIZE:].tobytes()

    def seal(self, shard: int) -> None:
        self.have[shard] = self.framing.seal(self.frame(shard), shard, self.number, self.filled)

    def seal_table(self) -> None:
        checksums = b"".join(self.have[i] for i in range(self.graph.k))
        self.frame(TABLE)[HEAD_SIZE:-CHECKSUM_SIZE] = checksums
        self.seal(TABLE)

    def combine(self, plan: Plan) -> list[int]:
        """Run a plan whose reads are in place. Returns the rebuilt data that fails its checksum."""
        if not plan.steps:
            return []
        # Slots have room to round up to whole vectors, which spares the kernel its slow odd end.
        length = _lines(self.length + CHECKSUM_SIZE) * _LINE
        self._kernel.run(self.graph.field, plan.program, self._memory[_LINE:], self._stride, length)
        wrong: list[int] = []
        for shard in plan.rebuilt:  # data comes first, so no parity of wrong data gets sealed
            self.have.pop(shard, None)
            if shard >= self.graph.k:
                if not wrong:
                    self.seal(shard)
            elif checksum := self.framing.check(self.frame(shard), shard, self.number, self.filled):
                self.have[shard] = checksum
            else:
                wrong.append(shard)
        return wrong
