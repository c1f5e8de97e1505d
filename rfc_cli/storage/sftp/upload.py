"""Writing a file as `sftp put` does: one open, front to back, one close.

Servers differ in what they do with anything else. Some empty a file that is opened again, and
some refuse to open it.
"""

import errno
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress

import asyncssh
from xxhash import xxh3_128

from rfc_cli.storage.descriptors import umask
from rfc_cli.storage.place import Place, Staged, UnreachableError, staged_name
from rfc_cli.storage.read_back import read_runs
from rfc_cli.storage.remote.faults import CHECK_NETWORK
from rfc_cli.storage.sftp.handles import CannotOpenError
from rfc_cli.storage.sftp.service import NEW_FILE, Client, SftpService, open_file, open_folder
from rfc_cli.storage.spool import Spool

File = asyncssh.SFTPClientFile
_PART = 2 << 20
_MOST_SETBACKS = 4
_PARTS_IN_MEMORY = threading.Semaphore(4)


class _HandleLostError(UnreachableError):
    """The connection on which the file was open has dropped."""


class SftpUpload(Staged):
    """It streams while the server has handles to spare. Otherwise it waits whole in a spool."""

    def __init__(
        self, place: Place, service: SftpService, folder: str, name: str, mode: int
    ) -> None:
        """`folder` is the path of the place on the server."""
        self.staged_as: str | None = None
        self._place, self._service, self._folder = place, service, folder
        self._name = name
        self._mode = mode & ~umask()  # some servers apply none of their own
        self._open: tuple[Client, File] | None = None
        self._temporaries: list[str] = []
        self._spool = Spool()
        self._spool_start = 0
        """The offset in the file of the spool's first byte. Only the server has those before."""
        self._hash = xxh3_128()
        """Of the bytes before the spool."""
        self._sent = 0
        """Bytes that the server has acknowledged."""
        self._streaming = True
        self._resumed = False

    def append(self, data: bytes | memoryview) -> None:
        self._spool.append(data)
        if self._streaming and self._spool.size >= _PART:
            self._outlast_drops(self._stream)

    def sync(self) -> bool:
        self._outlast_drops(self._finish)
        self._release_spool()
        if self._resumed:  # a server that crashed may have lost bytes that it had acknowledged
            self._prove_released(lambda run: None)
        self.staged_as = self._temporaries[-1]
        return True

    def publish(self) -> None:
        self._place.rename(self._temporaries[-1], self._name)
        self._temporaries.pop()

    def discard(self) -> None:
        self._spool.clear()
        with suppress(OSError):
            self._close()
        with suppress(OSError):
            while self._temporaries:
                self._place.remove(self._temporaries.pop())

    def _stream(self) -> None:
        self._streaming = bool(self._open) or self._open_if_spare()
        if self._streaming:
            self._send()
            self._release_spool()

    def _finish(self) -> None:
        async def fsync(file: File) -> None:
            with suppress(asyncssh.SFTPOpUnsupported):
                await file.fsync()

        def put() -> None:
            if not self._open:
                self._open_file()
            self._send()
            self._on_file(fsync)
            self._close()

        if self._open:
            put()
        else:
            self._service.handles.briefly(put)

    def _open_if_spare(self) -> bool:
        """A file stays open for long only if that leaves a handle for everything else."""
        with self._service.handles.alone():
            if self._service.streams_are_full:
                return False
            with suppress(CannotOpenError):
                self._open_file()
                self._service.run(lambda client: open_folder(client, self._folder))
                return True
            self._service.streams_are_full = True
            self._close()
        return False

    def _open_file(self) -> None:
        async def open_(client: Client) -> tuple[Client, File]:
            if not self._sent:  # a new name for each try, since the last one may have worked
                self._temporaries.append(staged_name(self._name))
            path = f"{self._folder}/{self._temporaries[-1]}"
            if self._sent:
                return client, await open_file(client, path, asyncssh.FXF_WRITE)
            return client, await open_file(client, path, NEW_FILE, self._mode)

        self._open = self._service.run(open_)

    def _send(self) -> None:
        async def write(file: File) -> None:
            await file.write(part, self._sent)

        while self._sent < self._spool_start + self._spool.size:
            with _PARTS_IN_MEMORY:
                part = self._spool.read(self._sent - self._spool_start, _PART)
                self._on_file(write)
                self._sent, part = self._sent + len(part), b""

    def _release_spool(self) -> None:
        for piece in self._spool.pieces():
            self._hash.update(piece)
        self._spool_start += self._spool.size
        self._spool.clear()

    def _close(self) -> None:
        if self._open:
            self._on_file(File.close)
            self._open = None

    def _on_file(self, action: Callable[[File], Awaitable[None]]) -> None:
        assert self._open
        opened_on, file = self._open

        async def request(client: Client) -> None:
            if client is not opened_on:
                raise _HandleLostError("the connection keeps dropping", CHECK_NETWORK)
            await action(file)

        self._service.run(request, _PART)

    def _outlast_drops(self, action: Callable[[], None]) -> None:
        setbacks = 0
        while True:
            before = self._sent
            try:
                return action()
            except _HandleLostError:
                self._open = None
                if self._sent and self._can_resume():
                    self._resumed = True
                else:
                    self._start_again()
                setbacks = 0 if self._sent > before else setbacks + 1
                if setbacks == _MOST_SETBACKS:
                    raise

    def _can_resume(self) -> bool:
        entry = self._place.entry(self._temporaries[-1])
        whole = entry is not None and entry.size >= self._sent
        return whole and self._service.keeps_reopened_files(self._folder)

    def _start_again(self) -> None:
        """Fetch what only the server has, so that all of it can go into a new file."""
        whole = Spool()
        try:
            self._prove_released(whole.append)
            for piece in self._spool.pieces():
                whole.append(piece)
            whole, self._spool = self._spool, whole
        finally:
            whole.clear()
        self._place.remove(self._temporaries[-1])
        self._spool_start, self._sent, self._hash, self._resumed = 0, 0, xxh3_128(), False

    def _prove_released(self, keep: Callable[[bytes], None]) -> None:
        found = xxh3_128()
        with suppress(FileNotFoundError):
            for run in read_runs(self._place, self._temporaries[-1], 0, self._spool_start):
                found.update(run)
                keep(run)
        if found.digest() != self._hash.digest():
            raise OSError(
                errno.EIO, "the connection dropped, and the server lost what it had taken"
            )
