"""A folder on an SSH server. Keys, the agent and ~/.ssh/config work as they do for ssh."""

import errno
import os
import stat
from contextlib import suppress
from itertools import count

import asyncssh

from rfc_cli.storage.address import Address, parse_address
from rfc_cli.storage.place import Entry, staged_name
from rfc_cli.storage.remote import Piece, RemotePlace, Spill, Upload
from rfc_cli.storage.sftp_service import Client, SftpService
from rfc_cli.storage.sharing import shared

_PART = 2 << 20


def _entry(name: str, attributes: asyncssh.SFTPAttrs) -> Entry:
    mode = attributes.permissions or 0
    if stat.S_ISREG(mode):
        return Entry(name, "file", attributes.size or 0)
    return Entry(name, "folder" if stat.S_ISDIR(mode) else "other")


class SftpPlace(RemotePlace):
    def __init__(self, address: Address) -> None:
        user = f"{address.user}@" if address.user else ""
        super().__init__(f"sftp://{user}{address.server}", address.path)
        self.service = shared(("sftp", address.authority), lambda: SftpService(address))
        self._authority = address.authority

    @property
    def source(self) -> str:
        return f"sftp://{self._authority}{self.directory}"

    def remote_path(self, name: str = "") -> str:
        """A path that starts with /~ is relative to the home folder."""
        path = f"{self.directory.rstrip('/')}/{name}"
        path = "." + path[2:] if path.startswith("/~/") else path
        return path.rstrip("/") or "/"

    def entries(self) -> list[Entry]:
        async def listing(client: Client) -> list[Entry]:
            if not stat.S_ISDIR((await client.stat(self.remote_path())).permissions or 0):
                raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
            found = []
            for item in await client.readdir(self.remote_path()):
                name, attributes = os.fsdecode(item.filename), item.attrs
                if stat.S_ISLNK(attributes.permissions or 0):
                    with suppress(asyncssh.SFTPNoSuchFile):
                        target = await client.stat(self.remote_path(name))
                        attributes = target if stat.S_ISREG(target.permissions or 0) else attributes
                if name not in (".", "..") and "/" not in name:
                    found.append(_entry(name, attributes))
            return sorted(found)

        return self.service.run(listing, 1 << 16)

    def entry(self, name: str) -> Entry | None:
        try:
            return _entry(
                name, self.service.run(lambda client: client.stat(self.remote_path(name)))
            )
        except FileNotFoundError:
            return None

    def fetch(self, name: str, offset: int, length: int, spill: Spill) -> Piece:
        async def read(client: Client) -> Piece:
            async with client.open(self.remote_path(name), "rb") as file:
                data: bytes = await file.read(length, offset)
                return data, len(data) == length

        return self.service.run(read, length)

    def create(self) -> bool:
        async def make(client: Client) -> bool:
            if await client.isdir(self.remote_path()):
                return False
            await client.makedirs(self.remote_path(), exist_ok=True)
            return True

        return self.service.run(make)

    def is_link(self) -> bool:
        with suppress(OSError):
            return self.service.run(lambda client: client.islink(self.remote_path()))
        return False

    def stage(self, name: str, mode: int = 0o666) -> "SftpUpload":
        return SftpUpload(self, name, mode)

    def rename(self, old: str, new: str) -> None:
        source, target, attempts = self.remote_path(old), self.remote_path(new), count()

        async def replace(client: Client) -> None:
            if next(attempts) and not await client.lexists(source) and await client.lexists(target):
                return  # the last attempt worked, and only its answer was lost
            try:
                await client.posix_rename(source, target)
            except asyncssh.SFTPOpUnsupported:
                # Plain SFTP cannot rename over a file. The new one is whole and synced by now.
                if await client.lexists(source) and await client.lexists(target):
                    await client.remove(target)
                await client.rename(source, target)

        self.service.run(replace)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.service.run(lambda client: client.remove(self.remote_path(name)))

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.service.run(lambda client: client.rmdir(self.remote_path()))


class SftpUpload(Upload):
    def __init__(self, place: SftpPlace, name: str, mode: int) -> None:
        super().__init__()
        self._place = place
        self._name = name
        self._temporary = staged_name(name)
        self._mode = mode
        self._begun = False

    def part_size(self) -> int:
        return _PART

    def send(self, data: bytes, *, last: bool = False) -> None:
        """At an offset and not by appending, so that a part sent twice lands once."""

        async def write(client: Client) -> None:
            path = self._place.remote_path(self._temporary)
            how, attributes = (
                "r+b" if self.sent else "wb",
                asyncssh.SFTPAttrs(permissions=self._mode),
            )
            async with client.open(path, how, attributes) as file:
                await file.write(data, self.sent)
                if last:
                    with suppress(asyncssh.SFTPOpUnsupported):
                        await file.fsync()

        self._begun = True
        self._place.service.run(write, _PART if last else len(data))

    def sync(self) -> None:
        self.flush(lambda data: self.send(data, last=True))

    def publish(self) -> None:
        self._place.rename(self._temporary, self._name)
        self.published = True

    def abort(self) -> None:
        if self._begun:
            self._place.remove(self._temporary)


def open_sftp(rest: str) -> SftpPlace:
    return SftpPlace(parse_address("sftp", rest))
