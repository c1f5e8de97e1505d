"""The one pipeline. Each thread carries a buffer of its own through every stage.

A batch of stripes stays with one core from reading to writing, and memory is one buffer a thread.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Generic, TypeVar

from rfc_cli.engine.read_ahead import ReadAhead, Stream
from rfc_cli.engine.stripe import Batch, slot_size, stripe_memory
from rfc_cli.format.description import Description
from rfc_cli.observer import Work
from rfc_cli.storage.background import start_threads

B = TypeVar("B")
_MEMORY = 56 << 20  # for all buffers together, when the number of threads is ours to choose
_BATCH = 10 << 20
_ROW = 64 << 10  # bytes of one shard that are worth a system call
_GRACE = 2.0  # seconds to wait, after an error, for a thread that is blocked on a pipe or socket


class InOrder(Generic[B]):
    """A stage that takes buffers one at a time, in the order in which they were fed."""

    def __init__(self, action: Callable[[B], object]) -> None:
        self.action = action
        self.turn = 0


Stage = Callable[[B], object] | InOrder[B]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(work: Work, buffer_size: int) -> int:
    if (asked := work.threads) is None:
        return max(1, min(cores(), 8, _MEMORY // buffer_size))
    return min(asked, 64)


def run_pipeline(
    make_buffer: Callable[[], B],
    feed: Callable[[B], bool],
    stages: Sequence[Stage[B]],
    threads: int,
) -> None:
    """`feed` sets a buffer up for the next job, one call at a time, until it returns False."""
    feeding, turns = threading.Lock(), threading.Condition()
    errors: list[BaseException] = []
    fed, drained = 0, False

    def carry(buffer: B, ticket: int) -> None:
        for stage in stages:
            if not isinstance(stage, InOrder):
                stage(buffer)
                continue
            with turns:
                while stage.turn != ticket and not errors:
                    turns.wait()
            if errors:
                return
            stage.action(buffer)
            with turns:
                stage.turn += 1
                turns.notify_all()

    def fail(error: BaseException) -> None:
        with turns:
            errors.append(error)
            turns.notify_all()

    def work() -> None:
        nonlocal fed, drained
        try:
            buffer = make_buffer()
            while not errors:
                # A feed may block on a silent pipe for ever, while another thread has failed.
                if not feeding.acquire(timeout=0.2):
                    continue
                try:
                    drained = drained or not feed(buffer)
                    if drained:
                        return
                    ticket, fed = fed, fed + 1
                finally:
                    feeding.release()
                carry(buffer, ticket)
        except BaseException as error:
            fail(error)

    helpers = start_threads(work, threads - 1)
    try:
        work()
        for helper in helpers:
            while helper.is_alive() and not errors:
                helper.join(0.2)
    except BaseException as error:
        fail(error)
    if errors:
        for helper in helpers:
            helper.join(_GRACE / len(helpers))
        raise errors[0]


def batch_capacity(description: Description, stripes: int) -> int:
    """Small blocks travel many stripes at a time, if that leaves work for every thread."""
    enough = _ROW // description.identity.block_size
    return max(1, min(enough, _BATCH // stripe_memory(description), stripes // 16))


def run_batches(
    work: Work,
    description: Description,
    feed: Callable[[Batch], bool],
    stages: Sequence[Stage[Batch]],
    stripes: int | None,
) -> None:
    """Carry batches that `feed` sets up through the stages. `stripes` is the total, or None."""
    capacity = batch_capacity(description, stripes or 0)
    size = capacity * description.graph.n * slot_size(description.identity.block_size)
    threads = min(thread_count(work, size), 64 if stripes is None else stripes)
    run_pipeline(partial(Batch, description, capacity), feed, stages, threads)


def run_stripes(
    work: Work,
    description: Description,
    stretches: Sequence[range],
    stages: Sequence[Stage[Batch]],
    streams: Iterable[Stream] = (),
) -> None:
    """Carry these stripes through the stages, with progress. `streams` are what those will read."""
    geometry, total, done = description.geometry, sum(map(len, stretches)), 0
    capacity, ahead = batch_capacity(description, total), ReadAhead(list(streams), total)
    runs = (numbers for stretch in stretches for numbers in geometry.alike(stretch, capacity))

    def feed(batch: Batch) -> bool:
        nonlocal done
        if numbers := next(runs, None):
            done += len(numbers)
            ahead.before(done)
            batch.begin(numbers, geometry.filled(numbers.start))
        return bool(numbers)

    def advance(batch: Batch) -> None:
        work.observer.advance(batch.filled)

    run_batches(work, description, feed, [*stages, advance], total)
