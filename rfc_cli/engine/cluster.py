"""Running tasks on a Dask cluster, and telling its faults from theirs."""

import asyncio
import logging
import os
import pickle
import uuid
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

from rfc_cli.engine.worker import ClusterError, end_run, run_task
from rfc_cli.errors import RfcError, needing_extra, reason
from rfc_cli.observer import Observer
from rfc_cli.storage.background import BackgroundPool
from rfc_cli.storage.place import timeout
from rfc_cli.version import __version__

T = TypeVar("T")
_CENSUS_INTERVAL = 0.5
_BRIEF_WAIT = 3
"""Seconds to wait for an answer that the scrub can do without."""


class _Sealed:
    """A call that is made by unpickling it.

    The scheduler unpickles every task. With `pickle.loads` for the function and these bytes for its
    argument, it meets nothing of rfc.
    """

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._call


class Cluster:
    """One scrub's use of a cluster."""

    def __init__(self, address: str, client: Any) -> None:
        self._address = address
        self._client = client
        self._run = uuid.uuid4().hex
        self._serials = count()
        try:
            self._threads = self._on_loop(self._count_threads()).result()
        except Exception as error:
            raise self._fault(error) from error
        self._census = self._on_loop(self._keep_counting())

    def threads(self) -> int:
        """Those of all the workers, as lately counted."""
        if self._census.done():
            self._census.result()
        return self._threads

    def submit(self, call: partial[T]) -> Future[T]:
        sealed = pickle.dumps(_Sealed(run_task, __version__, self._run, pickle.dumps(call)))
        serial = next(self._serials)
        key = f"{call.func.__name__.lstrip('_')}-{self._run}-{serial}"
        try:
            # Without a priority, Dask takes tasks that arrive together in any order.
            task = self._client.submit(pickle.loads, sealed, key=key, priority=-serial)
        except Exception as error:
            raise self._fault(error) from error
        return self._on_loop(self._fetch(task))

    def close(self) -> None:
        answering = self._census.cancel()
        if answering and self._client.status == "running":
            sealed = pickle.dumps(_Sealed(end_run, self._run))
            with suppress(Exception):  # a worker that misses this logs out once it is idle
                self._client.run(
                    pickle.loads, sealed, on_error="ignore", callback_timeout=_BRIEF_WAIT
                )

    def _on_loop(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)

    async def _count_threads(self) -> int:
        return sum((await self._client.nthreads(callback_timeout=timeout())).values())

    async def _keep_counting(self) -> None:
        """This also notices a scheduler that falls silent without closing its connections."""
        try:
            while True:
                await asyncio.sleep(_CENSUS_INTERVAL)
                self._threads = await self._count_threads()
        except Exception as error:
            raise self._fault(error) from error

    async def _fetch(self, task: Any) -> Any:
        from distributed import KilledWorker

        try:
            kind, answer = await task
        except KilledWorker as error:  # the archive may be the cause, by taking too much memory
            raise RfcError("every worker that took it on died") from error
        except ImportError as error:
            absent = error.name == "rfc_cli"
            why = "rfc is not installed there" if absent else f"it lacks rfc {__version__}: {error}"
            raise _unfit(why) from error
        except Exception as error:
            raise self._fault(error) from error
        finally:
            task.release()
        if kind == "unfit":
            raise _unfit(answer)
        if kind == "failed":
            raise RfcError(answer)
        return pickle.loads(answer)

    def _fault(self, error: Exception) -> ClusterError:
        where = f"the scheduler at {self._address}"
        dropped = getattr(error, "reason", None) == "scheduler-connection-lost"
        if isinstance(error, TimeoutError):
            return ClusterError(f"lost {where}: it does not answer")
        if dropped or isinstance(error, OSError) or self._client.status != "running":
            return ClusterError(f"lost {where}: the connection was closed")
        if isinstance(error, CancelledError):
            return ClusterError(f"{where} cancelled the scrub's tasks")
        return ClusterError(f"{where} cannot run the scrub's tasks: {_one_line(error)}")


@contextmanager
def connect(address: str, observer: Observer) -> Iterator[Cluster]:
    with needing_extra("dask", "--scheduler"):
        from distributed import Client
    patience = timeout()
    with _without_dask_logs(), ExitStack() as stack:
        mismatch = None
        try:
            # On another thread, because the caller's may be running an event loop.
            mismatch = (
                BackgroundPool(1).submit(lambda: asyncio.run(_other_release(address))).result()
            )
            client = Client(address, timeout=patience, set_as_default=False)  # type: ignore[no-untyped-call]
        except Exception as error:
            unreachable = f"cannot reach the scheduler at {address}: {_one_line(error)}"
            raise ClusterError(mismatch or unreachable) from error
        stack.callback(_hang_up, client)
        try:
            cluster = Cluster(address, client)
        except ClusterError as error:
            raise ClusterError(mismatch or error.message) from error
        stack.callback(cluster.close)
        if mismatch:  # neighbouring releases often work together
            observer.warn(mismatch)
        if not cluster.threads():
            observer.warn("the cluster has no workers; waiting for one")
        yield cluster


async def _other_release(address: str) -> str | None:
    """Dask's protocol changes between releases, so that a `Client` may not even get to ask."""
    from distributed import Security, rpc
    from distributed.versions import get_versions

    security = Security().get_connection_args("client")  # type: ignore[no-untyped-call]
    async with rpc(address, connection_args=security, timeout=timeout()) as scheduler:  # type: ignore[no-untyped-call]
        # The margin lets a failure to connect give its own reason.
        asking = asyncio.wait_for(scheduler.versions(), timeout() + 1)
        nodes = {f"the scheduler at {address}": await asking}
        with suppress(TimeoutError):  # one hung worker must not stop the scrub
            asking = scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
            workers = await asyncio.wait_for(asking, _BRIEF_WAIT)
            nodes |= {f"the worker at {worker}": told for worker, told in workers.items()}
    ours = get_versions()["packages"]
    mismatches = (
        f"{who} has {package} {told['packages'][package]}, and this machine has "
        f"{ours[package]}: install the same release on both"
        for who, told in nodes.items()
        for package in ("distributed", "dask")
        if told["packages"][package] != ours[package]
    )
    return next(mismatches, None)


def _hang_up(client: Any) -> None:
    with suppress(Exception):  # the scheduler may be gone, and the outcome is settled
        client.close(timeout=_BRIEF_WAIT)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs to standard error, with tracebacks, the faults that we report in a line."""

    def wanted(record: logging.LogRecord) -> bool:
        return bool(os.environ.get("RFC_DEBUG"))

    with ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
                logger = logging.getLogger(name)
                logger.addFilter(wanted)
                stack.callback(logger.removeFilter, wanted)
        yield


def _unfit(why: str) -> ClusterError:
    return ClusterError(f"a worker cannot run the scrub: {why}")


def _one_line(error: BaseException) -> str:
    """Dask wraps the system's reason in sentences of its own."""
    while error.__cause__:
        error = error.__cause__
    if isinstance(error, TimeoutError | asyncio.CancelledError):
        return "it does not answer"
    return " ".join(reason(error).split())
