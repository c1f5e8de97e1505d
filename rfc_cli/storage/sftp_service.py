"""Requests to one SFTP server, over one connection that is made again when it drops."""

import asyncio
import errno
import os
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import asyncssh

from rfc_cli.errors import reason
from rfc_cli.storage.address import Address
from rfc_cli.storage.faults import CHECK_ACCESS, CHECK_NETWORK, Fault, Kind
from rfc_cli.storage.service import Service
from rfc_cli.storage.ssh_login import log_in

T = TypeVar("T")
Client = asyncssh.SFTPClient


class SftpService(Service):
    def __init__(self, address: Address) -> None:
        super().__init__([address.password or ""])
        self._address = address
        self._login: Any = None
        self._client: Client | None = None
        self._connecting = asyncio.Lock()

    def run(self, request: Callable[[Client], Awaitable[T]], size: int = 0) -> T:
        return self.call(lambda: self._attempt(request), size)

    async def ping(self) -> object:
        return await self._attempt(lambda client: client.realpath("."))

    async def _attempt(self, request: Callable[[Client], Awaitable[T]]) -> T:
        client = await self._connect()
        try:
            return await request(client)
        except asyncssh.SFTPNoSuchFile as error:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT)) from error
        except (Exception, asyncio.CancelledError) as error:
            answered = isinstance(error, Exception) and self.diagnose(error).shows_life
            if not answered and self._client is client:
                # Else a write that is still on its way could land after the next attempt's.
                self._login.client.abort()
                self._client = None
            raise

    async def _connect(self) -> Client:
        async with self._connecting:
            if not self._client:
                self._login = await log_in(self._address, self.timeout)
                self._client = await self._login.client.start_sftp_client(
                    path_errors="surrogateescape"
                )
            return self._client

    def diagnose(self, error: Exception) -> Fault:
        if isinstance(error, asyncssh.HostKeyNotVerifiable):
            why = "its host key is unknown or has changed"
            return Fault(Kind.REFUSED, why, "Connect once with ssh to check the key.")
        if isinstance(error, PermissionError | ValueError | asyncssh.SFTPPermissionDenied):
            return Fault(Kind.REFUSED, reason(error), CHECK_ACCESS)
        if isinstance(error, asyncssh.SFTPConnectionLost | asyncssh.SFTPNoConnection):
            return Fault(Kind.PASSING, reason(error), CHECK_NETWORK)
        if isinstance(error, asyncssh.SFTPFailure):
            why = f"the server reports '{error.reason}' (its disk may be full or failing)"
            return Fault(Kind.ANSWER, why)
        if isinstance(error, FileNotFoundError | NotADirectoryError | asyncssh.SFTPError):
            return Fault(Kind.ANSWER, reason(error))
        return Fault(Kind.PASSING, reason(error), CHECK_NETWORK)
