"""Many tasks on threads or a Dask cluster, with a bounded number in flight."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from rfc_cli.engine.worker import ClusterError
from rfc_cli.errors import reason
from rfc_cli.observer import Observer

T = TypeVar("T")
WINDOW = 4
"""Tasks in flight for each thread: enough that none waits to be sent its next."""


class Task(NamedTuple):
    call: partial[Any]
    then: Callable[[Any], "Task | None"]
    """Takes the call's result, or why it has none, and may give a task to follow it."""


class Pool(NamedTuple):
    submit: Callable[[partial[Any]], Future[Any]]
    threads: Callable[[], int]


@contextmanager
def task_pool(scheduler: str | None, workers: int, observer: Observer) -> Iterator[Pool]:
    if scheduler is not None:
        from rfc_cli.engine.cluster import connect  # asyncio is slow to import

        with connect(scheduler, observer) as cluster:
            yield Pool(cluster.submit, cluster.threads)
        return
    executor = ThreadPoolExecutor(workers)
    try:
        yield Pool(executor.submit, lambda: workers)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def run_tasks(pool: Pool, tasks: Iterator[Task]) -> None:
    """Start the tasks in order, a window at a time, and take their results as they come."""
    in_flight: dict[Future[Any], Task] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def start(task: Task) -> None:
        future = pool.submit(task.call)
        in_flight[future] = task
        future.add_done_callback(finished.put)

    while True:
        window = WINDOW * max(1, pool.threads())
        while len(in_flight) < window and (task := next(tasks, None)):
            start(task)
        if not in_flight:
            return
        with suppress(Empty):  # a cluster may grow, or go, while no task ends
            future = finished.get(timeout=0.5)
            if sequel := in_flight.pop(future).then(_outcome(future)):
                start(sequel)


def _outcome(future: Future[T]) -> T | str:
    """A task's result, or why it has none. One failure does not end the run."""
    try:
        return future.result()
    except ClusterError:
        raise
    except Exception as error:
        return reason(error)
