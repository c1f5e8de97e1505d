"""Calls on other threads, for work that mostly waits."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")
R = TypeVar("R")


def parallel_map(action: Callable[[T], R], items: Sequence[T], threads: int = 16) -> list[R]:
    """`map` on several threads. The first error stops the rest, and is raised once they have."""
    results: dict[int, R] = {}
    errors: list[BaseException] = []
    queue = deque(enumerate(items))

    def work() -> None:
        while not errors:
            try:
                at, item = queue.popleft()
            except IndexError:
                return
            try:
                results[at] = action(item)
            except BaseException as error:
                errors.append(error)

    helpers = start_threads(work, min(threads, len(items)) - 1)
    try:
        work()
        for helper in helpers:
            helper.join()
    finally:
        queue.clear()
    if errors:
        raise errors[0]
    return [results[at] for at in range(len(items))]


def start_threads(work: Callable[[], None], count: int) -> list[threading.Thread]:
    """Up to `count` daemon threads: fewer if the system has no room for more."""
    threads = []
    for _ in range(count):
        thread = threading.Thread(target=work, daemon=True)
        try:
            thread.start()
        except RuntimeError:
            break
        threads.append(thread)
    return threads


class BackgroundPool:
    """A pool whose unfinished calls can be abandoned. The standard one waits for them at exit."""

    def __init__(self, threads: int) -> None:
        self._idle = threads
        self._queue: deque[Callable[[], None]] = deque()
        self._lock = threading.Lock()

    def submit(self, action: Callable[[], R]) -> "Future[R]":
        from concurrent.futures import Future  # slow to import, and local work never needs it

        future: Future[R] = Future()

        def job() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(action())
                except BaseException as error:
                    future.set_exception(error)

        with self._lock:
            self._queue.append(job)
            if self._idle:
                self._idle -= 1
                threading.Thread(target=self._work, daemon=True).start()
        return future

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._idle += 1
                    return
                job = self._queue.popleft()
            job()
