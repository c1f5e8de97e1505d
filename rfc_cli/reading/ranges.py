"""Reading the input's bytes back, in their order."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from blake3 import blake3

from rfc_cli.archive.archive import Archive
from rfc_cli.engine.pipeline import InOrder, Stage, run_stripes
from rfc_cli.engine.stripe import Stripe
from rfc_cli.format.geometry import Span
from rfc_cli.reading.shortage import shortage
from rfc_cli.reading.stripes import StripeReader
from rfc_cli.storage.descriptors import write_views

Sink = Callable[[Sequence[memoryview]], object]


@dataclass
class RangeResult:
    proven: bool = False
    """The whole input was read, and its BLAKE3 is the recorded one."""
    holes: list[list[int]] = field(default_factory=list)
    """Start and end of each range that was lost, and given as zeros."""


def sink_for(stream: BinaryIO) -> Sink:
    if isinstance(stream, io.FileIO):
        return lambda views: write_views(stream.fileno(), views)

    def write(views: Sequence[memoryview]) -> None:
        for view in views:
            rest = view.tobytes()  # the stream may hold on to it, and the slot will be reused
            while rest:
                written = stream.write(rest)
                rest = rest[len(rest) if written is None else written :]

    return write


def aim(stripe: Stripe, archive: Archive, span: Span) -> None:
    """Point a buffer at a span. What it already holds of that stripe stays."""
    if (stripe.number, stripe.filled) != (span.stripe, archive.geometry.filled(span.stripe)):
        stripe.begin(span.stripe, archive.geometry.filled(span.stripe))
    stripe.offset, stripe.pieces = span.offset, span.pieces


def fill(stripe: Stripe, reader: StripeReader, *, salvage: bool = False) -> None:
    want = frozenset(piece.shard for piece in stripe.pieces)
    if stripe.have.keys() >= want:
        return
    unsolved = reader.produce(stripe, want).unsolved
    if unsolved and not salvage:
        raise shortage(reader.archive, reader.archive.absent | stripe.bad, stripe.number)
    for shard in unsolved:
        stripe.have.pop(shard, None)
        stripe.block(shard)[:] = bytes(stripe.length)


def views(stripe: Stripe) -> list[memoryview]:
    return [stripe.block(shard)[start:stop] for shard, start, stop in stripe.pieces]


def read_range(
    reader: StripeReader, offset: int, end: int, sink: Sink, *, salvage: bool = False
) -> RangeResult:
    archive, result, hasher = reader.archive, RangeResult(), blake3()
    geometry = archive.geometry
    spans = geometry.spans(offset, end)
    whole = offset == 0 and end >= geometry.size

    def feed(stripe: Stripe) -> bool:
        if span := next(spans, None):
            aim(stripe, archive, span)
        return span is not None

    def digest(stripe: Stripe) -> None:
        for view in views(stripe):
            hasher.update(view)

    def note_holes(stripe: Stripe) -> None:
        at = stripe.offset
        for shard, start, stop in stripe.pieces:
            if shard not in stripe.have:
                if not result.holes or result.holes[-1][1] != at:
                    result.holes.append([at, at])
                result.holes[-1][1] += stop - start
            at += stop - start

    def write(stripe: Stripe) -> None:
        parts = views(stripe)
        sink(parts)
        archive.observer.advance(sum(map(len, parts)))

    stages: list[Stage[Stripe]] = [lambda stripe: fill(stripe, reader, salvage=salvage)]
    if whole:
        stages.append(InOrder(digest))
    if salvage:
        stages.append(InOrder(note_holes))
    stripes = -(-(min(end, geometry.size) - offset) // geometry.stripe_size)
    archive.inventory.read_ahead(stripes if geometry.in_order else 0)
    run_stripes(archive.work, archive, feed, [*stages, InOrder(write)], most=stripes)
    result.proven = whole and hasher.digest() == archive.summary.blake3
    return result
