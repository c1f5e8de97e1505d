"""The BLAKE3 of the input, taken from the stripes as they go by."""

from blake3 import blake3

from rfc_cli.engine.pipeline import InOrder, Stage
from rfc_cli.engine.runs import native_kernel
from rfc_cli.engine.stripe import Batch
from rfc_cli.format.description import Description

_LANES = 4  # groups of slices that different threads may be hashing at one time
_SMALLEST = 16 << 10


class StreamHash:
    """For stripes that follow the input's order."""

    def __init__(self) -> None:
        self._hasher = blake3()
        self.stages: list[Stage[Batch]] = [InOrder(self._add)]

    def digest(self) -> bytes:
        return self._hasher.digest()

    def _add(self, batch: Batch) -> None:
        for stripe in batch.stripes:
            for block in stripe.filled_blocks():
                self._hasher.update(block)


class SlicesHash:
    """For stripes that cut across the input. The library cannot hash parts out of order."""

    def __init__(self, kernel: str, description: Description) -> None:
        from rfc_cli.engine import _native

        k, geometry = description.identity.k, description.geometry
        self._native = _native
        self._slices = _native.new_slices(kernel, k, geometry.shard_length, geometry.size)
        size = -(-k // _LANES)
        self.stages = [self._lane(first, min(k, first + size)) for first in range(0, k, size)]

    def digest(self) -> bytes:
        return self._native.finish_slices(self._slices)

    def _lane(self, first: int, stop: int) -> Stage[Batch]:
        def add(batch: Batch) -> None:
            for stripe in batch.stripes:
                blocks = (stripe.blocks, stripe.stride, stripe.length)
                self._native.add_to_slices(self._slices, first, stop, *blocks)

        return InOrder(add)


def input_hash(description: Description) -> StreamHash | SlicesHash | None:
    """None if the hash needs a pass of its own: for a small file, or with no compiled kernel."""
    if description.geometry.in_order:
        return StreamHash()
    kernel = native_kernel()
    large = description.summary.size >= _SMALLEST
    return SlicesHash(kernel, description) if kernel and large else None
