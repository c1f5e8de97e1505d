"""What a Dask worker does with a task of a scrub."""

import gc
import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rfc_cli.errors import RfcError, reason
from rfc_cli.storage.sharing import sharing_servers
from rfc_cli.version import __version__

IDLE = 300.0
"""Seconds without a task after which a worker logs out, since a scrub that is killed cannot say
that it has ended."""


class ClusterError(RfcError):
    """A fault of the scheduler or a worker, which would fail every archive alike."""


class _Logins:
    """Keeps the clients of the latest scrub from one of its tasks to the next."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sharing = ExitStack()
        self._run: str | None = None
        self._tasks = 0
        self._timer: threading.Timer | None = None

    @contextmanager
    def kept_for(self, run: str) -> Iterator[None]:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            if run != self._run:
                self._sharing.close()
                self._sharing.enter_context(sharing_servers())
                self._run = run
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._timer = threading.Timer(IDLE, self.end, [self._run])
                    self._timer.daemon = True
                    self._timer.start()

    def end(self, run: str | None) -> None:
        with self._lock:
            if run == self._run:
                self._run = None
                self._sharing.close()
        gc.collect()  # a connection closes when it is collected, and an idle worker never collects


_logins = _Logins()


def run_task(release: str, run: str, task: bytes) -> tuple[str, bytes | str]:
    """("done", the pickled result), ("failed", why), or ("unfit", what is wrong with this worker).

    Other releases call this too, so its name, arguments and "unfit" must stay as they are.
    """
    if release != __version__:
        return "unfit", f"it has rfc {__version__}, and this is rfc {release}"
    try:
        with _logins.kept_for(run):
            return "done", pickle.dumps(pickle.loads(task)())
    except Exception as error:
        lacking = isinstance(error, ImportError) or isinstance(error.__cause__, ImportError)
        return "unfit" if lacking else "failed", reason(error)


def end_run(run: str) -> None:
    _logins.end(run)
