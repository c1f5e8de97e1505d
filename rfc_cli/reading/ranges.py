"""Reading the input's bytes back, in their order."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from blake3 import blake3

from rfc_cli.archive.archive import Archive
from rfc_cli.engine.pipeline import InOrder, Stage, run_pipeline, thread_count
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


def run_stripes(
    archive: Archive, numbers: range, stages: Sequence[Stage[Stripe]], threads: int | None
) -> None:
    """Carry each of these stripes through the stages."""
    queue = iter(numbers)

    def feed(stripe: Stripe) -> bool:
        if (number := next(queue, None)) is not None:
            stripe.begin(number, archive.geometry.filled(number))
        return number is not None

    archive.read_ahead(len(numbers))
    count = min(thread_count(threads, archive.buffer_size), len(numbers))
    advance: Stage[Stripe] = lambda stripe: archive.observer.advance(stripe.filled)  # noqa: E731
    run_pipeline(archive.new_stripe, feed, [*stages, advance], count)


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
    reader: StripeReader,
    offset: int,
    end: int,
    sink: Sink,
    threads: int | None,
    *,
    salvage: bool = False,
) -> RangeResult:
    archive, reading, hasher = reader.archive, RangeResult(), blake3()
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
                if not reading.holes or reading.holes[-1][1] != at:
                    reading.holes.append([at, at])
                reading.holes[-1][1] += stop - start
            at += stop - start

    def write(stripe: Stripe) -> None:
        parts = views(stripe)
        sink(parts)
        archive.observer.advance(sum(map(len, parts)))

    stages: list[Stage[Stripe]] = [lambda stripe: fill(stripe, reader, salvage=salvage)]
    stages += [InOrder(digest)] * whole + [InOrder(note_holes)] * salvage + [InOrder(write)]
    stripes = -(-(min(end, geometry.size) - offset) // geometry.stripe_size)
    archive.read_ahead(0 if archive.identity.in_place else stripes)
    count = min(thread_count(threads, archive.buffer_size), max(stripes, 1))
    run_pipeline(archive.new_stripe, feed, stages, count)
    reading.proven = whole and hasher.digest() == archive.summary.blake3
    return reading
