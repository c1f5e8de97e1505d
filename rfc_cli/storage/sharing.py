"""One client for each server, however many places on it are opened."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_lock = threading.RLock()
_clients: dict[Hashable, Any] = {}
_users = 0


@contextmanager
def sharing_servers() -> Iterator[None]:
    """Places that any thread opens meanwhile share a login, and what is learnt of the server.

    It does not last for the whole process, since credentials and servers change between calls.
    """
    global _users
    with _lock:
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _clients.clear()


def shared(server: Hashable, make: Callable[[], T]) -> T:
    with _lock:
        client: T = _clients.get(server) or make()
        if _users:
            _clients[server] = client
        return client
