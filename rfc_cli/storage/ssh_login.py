"""Logging in to an SSH server."""

import asyncio
from functools import partial
from typing import Any

from sshfs import SSHFileSystem

from rfc_cli.storage.address import Address
from rfc_cli.storage.background import Errands
from rfc_cli.storage.ssh_files import key_options


async def log_in(address: Address, timeout: float) -> Any:
    """An sshfs file system. Its `client` is the connection, which lasts as long as it does."""
    # sshfs connects by blocking on the event loop, so it needs another thread.
    return await asyncio.wrap_future(Errands(1).submit(partial(_connect, address, timeout)))


def _connect(address: Address, timeout: float) -> Any:
    given = {"port": address.port, "username": address.user, "password": address.password}
    given = {name: value for name, value in given.items() if value}
    try:
        return SSHFileSystem(
            address.host,
            **given,
            **key_options(address.host, given),
            connect_timeout=timeout,
            keepalive_interval=timeout / 2,
            keepalive_count_max=2,
            skip_instance_cache=True,
        )
    except FileNotFoundError as error:  # a file that the ssh settings name, not the archive
        raise PermissionError(f"cannot read {error.filename}") from error
