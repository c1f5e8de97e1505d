"""Logging in to an SSH server, by the route and with the keys that ssh would take."""

import asyncio
import os
import socket
import subprocess
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import asyncssh
from asyncssh.encryption import get_encryption_algs
from asyncssh.kex import get_kex_algs
from asyncssh.mac import get_mac_algs
from asyncssh.public_key import get_certificate_algs, get_public_key_algs
from sshfs import SSHFileSystem

from rfc_cli.storage.background import BackgroundPool
from rfc_cli.storage.remote.address import Address
from rfc_cli.storage.sftp.keys import HostKeys, Identities, key_options_without_ssh
from rfc_cli.storage.sftp.settings import Destination, Settings, ssh_can_run

_MOST_JUMPS = 16
_FAMILIES = {"inet": socket.AF_INET, "inet6": socket.AF_INET6}


async def log_in(address: Address, timeout: float) -> Any:
    """An sshfs file system. Its `client` is the connection, which lasts as long as it does."""
    # sshfs connects by blocking on the event loop, so it needs another thread.
    return await asyncio.wrap_future(BackgroundPool(1).submit(partial(_connect, address, timeout)))


def _connect(address: Address, timeout: float) -> Any:
    # Both reach the command lines of proxies, and a line break would forge a line of `ssh -G`.
    for name in (address.host, address.user or ""):
        if name.startswith("-") or not name.isprintable():
            raise ValueError("a host or user name cannot begin with - or hold a control character")
    try:
        if ssh_can_run():
            destination = Destination(address.host, address.port, address.user)
            return _connect_as_ssh(destination, address.password or None, timeout)
        given = {"port": address.port, "username": address.user, "password": address.password}
        given = {name: value for name, value in given.items() if value}
        return _open(address.host, timeout, given | key_options_without_ssh(address.host, given))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
        # A file that the ssh settings name, not the archive.
        raise PermissionError(f"cannot read {error.filename}") from error


def _open(host: str, timeout: float, options: dict[str, Any]) -> Any:
    return SSHFileSystem(
        host,
        **options,
        connect_timeout=timeout,
        keepalive_interval=timeout / 2,
        keepalive_count_max=2,
        skip_instance_cache=True,
    )


def _connect_as_ssh(
    destination: Destination, password: str | None, timeout: float, depth: int = 0
) -> Any:
    if depth > _MOST_JUMPS:
        raise ValueError("ProxyJump in the ssh settings goes round in a loop")
    settings = Settings(destination, timeout)
    host_keys = HostKeys(settings, timeout)
    options: dict[str, Any] = _options(settings) | {
        "password": password,
        "known_hosts": ([], host_keys.authorities, host_keys.revoked),
        "client_factory": partial(_Client, host_keys, Identities(settings), settings.agent()),
    }
    algorithms = get_certificate_algs() + get_public_key_algs()
    *earlier, last = host_keys.offers(_supported(settings, "hostkeyalgorithms", algorithms))

    def attempt(offer: list[str]) -> Any:
        with ExitStack() as cleanup:
            route: dict[str, Any] = {}
            if jump := settings.jump():
                hop = _connect_as_ssh(jump, None, timeout, depth + 1)
                cleanup.callback(_hang_up, hop)
                route["tunnel"] = hop.client
            elif settings.enabled("proxycommand"):
                route["sock"] = _start_proxy(settings, timeout, cleanup)
            system = _open(
                settings.host, timeout, options | route | {"server_host_key_algs": offer}
            )
            system.client.set_tunnel(route.get("tunnel"))  # to close when the connection does
            weakref.finalize(system, cleanup.pop_all().close)
            return system

    for offer in earlier:
        with suppress(asyncssh.HostKeyNotVerifiable):
            return attempt(offer)
    return attempt(last)


def _hang_up(system: Any) -> None:
    system.loop.call_soon_threadsafe(system.client.close)


def _start_proxy(settings: Settings, timeout: float, cleanup: ExitStack) -> socket.socket:
    """asyncssh's own way has no shell, and mixes the command's error output into the stream."""
    command = settings.expand(settings.get("proxycommand"))
    shell = os.environ.get("SHELL") or "/bin/sh"
    ours, theirs = socket.socketpair()
    with theirs:
        end = theirs.fileno()
        proxy = subprocess.Popen([shell, "-c", f"exec {command}"], stdin=end, stdout=end)
    cleanup.callback(proxy.terminate)
    if not settings.enabled("proxyusefdpass"):
        return ours
    with ours:
        ours.settimeout(timeout)
        passed = socket.recv_fds(ours, 1, 1)[1]
    if not passed:
        raise ConnectionError("ProxyCommand passed no connection")
    return socket.socket(fileno=passed[0])


def _options(settings: Settings) -> dict[str, Any]:
    bind_address = settings.get("bindaddress")
    compression = ["zlib@openssh.com", "zlib"] if settings.enabled("compression") else []
    return {
        "config": None,
        "client_keys": None,  # _Client has them
        "x509_trusted_certs": None,
        "port": settings.port,
        "username": settings.user,
        "host_key_alias": settings.get("hostkeyalias") or None,
        "family": _FAMILIES.get(settings.get("addressfamily"), socket.AF_UNSPEC),
        "local_addr": (bind_address, 0) if bind_address else None,
        "tcp_keepalive": settings.enabled("tcpkeepalive"),
        "kex_algs": _supported(settings, "kexalgorithms", get_kex_algs()),
        "encryption_algs": _supported(settings, "ciphers", get_encryption_algs()),
        "mac_algs": _supported(settings, "macs", get_mac_algs()),
        "compression_algs": [*compression, "none"],
        "preferred_auth": settings.get("preferredauthentications") or (),
        "public_key_auth": settings.enabled("pubkeyauthentication"),
        "password_auth": settings.enabled("passwordauthentication"),
        "kbdint_auth": settings.enabled("kbdinteractiveauthentication"),
        "gss_auth": settings.enabled("gssapiauthentication"),
        "gss_delegate_creds": settings.enabled("gssapidelegatecredentials"),
    }


def _supported(settings: Settings, option: str, available: Sequence[bytes]) -> list[str]:
    names = [name for name in settings.get(option).split(",") if name.encode() in available]
    if not names:
        raise ValueError(f"none of the {option} in the ssh settings is supported")
    return names


class _Client(asyncssh.SSHClient):
    """Answers asyncssh's questions about keys during one login."""

    def __init__(self, host_keys: HostKeys, identities: Identities, agent: str) -> None:
        self._host_keys = host_keys
        self._identities = identities
        self._agent = asyncssh.SSHAgentClient(agent) if agent else None
        self._offered = False

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        return self._host_keys.accepts(key)

    async def public_key_auth_requested(self) -> list[asyncssh.SSHKeyPair]:
        if self._offered:
            return []
        self._offered = True
        in_agent: Sequence[asyncssh.SSHKeyPair] = []
        with suppress(ValueError):  # an agent that has gone is as good as none
            in_agent = await self._agent.get_keys() if self._agent else []
        return self._identities.to_offer(in_agent)

    def auth_completed(self) -> None:
        self._close_agent()

    def connection_lost(self, exc: Exception | None) -> None:
        self._close_agent()

    def _close_agent(self) -> None:
        if self._agent:
            self._agent.close()
