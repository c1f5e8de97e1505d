"""The key files that ssh would use for a host: who the host must be, and who we may claim to be.

Left to themselves, sshfs checks no host key, and asyncssh checks none under `UserKnownHostsFile
none` and fails on a listed file that is absent or has a bad line.
"""

import copy
import os
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import asyncssh
from asyncssh import SSHKey, SSHKeyPair

from rfc_cli.storage.sftp.settings import Settings, run_program

T = TypeVar("T")
_DEFAULTS = {
    "UserKnownHostsFile": ["~/.ssh/known_hosts"],
    "GlobalKnownHostsFile": ["/etc/ssh/ssh_known_hosts"],
}
_PLAIN_NAMES = re.compile(r"^[ \t]*(@\S+[ \t]+)?[^|@\s]\S*", re.MULTILINE)
_KRL_MAGIC = b"SSHKRL\n"


class HostKeys:
    """What is on record about one host."""

    def __init__(self, settings: Settings, timeout: float) -> None:
        self._timeout = timeout
        bare = name = settings.get("hostkeyalias") or settings.host
        if settings.port != 22 and not settings.get("hostkeyalias"):
            name = f"[{bare}]:{settings.port}"
        texts = _each_readable(_read_text, settings.known_hosts_files())
        texts.append(_known_hosts_command(settings, name, timeout))
        known = _known_hosts(map(_lower_names, texts))
        self.keys, self.authorities, revoked = map(list, known.match(name, "", None)[:3])
        self._accepts_any = not self.keys and _accepts_unknown(settings)
        if not self.keys:  # ssh then tries the entries that have no port
            keys, authorities, also_revoked = known.match(bare, "", None)[:3]
            self.keys += keys
            self.authorities += authorities
            revoked += also_revoked
        self._krl = ""
        for path in settings.paths("revokedhostkeys"):
            if Path(path).read_bytes().startswith(_KRL_MAGIC):
                # A KRL can revoke a certificate, and asyncssh does not show us the host's.
                self._krl, self.authorities = path, []
            else:
                revoked += _each_readable(asyncssh.import_public_key, _read_text(path).splitlines())
        self.revoked = revoked

    def accepts(self, key: SSHKey) -> bool:
        """For a key without a certificate, once asyncssh has found it not to be in `revoked`."""
        return (self._accepts_any or key in self.keys) and not self._in_krl(key)

    def _in_krl(self, key: SSHKey) -> bool:
        if not self._krl:
            return False
        query = ["ssh-keygen", "-Q", "-f", self._krl, "/dev/stdin"]
        return run_program(query, self._timeout, key.export_public_key().decode())[0] != 0

    def offers(self, algorithms: list[str]) -> list[list[str]]:
        """The host key algorithms to ask for, in one connection after another.

        Where a certificate fails, ssh judges the key inside it, and asyncssh has to start again.
        """
        on_record = {name.decode() for key in self.keys for name in key.sig_algorithms}
        certified = [name for name in algorithms if "-cert-" in name]
        plain = [name for name in algorithms if name not in certified]
        plain.sort(key=lambda name: name not in on_record)
        if not plain:
            return [certified]
        return [certified + plain, plain] if self.authorities else [plain]


def _accepts_unknown(settings: Settings) -> bool:
    local = settings.host in ("localhost", "127.0.0.1", "::1")
    direct = not (settings.enabled("proxyjump") or settings.enabled("proxycommand"))
    if local and direct and settings.enabled("nohostauthenticationforlocalhost"):
        return True
    lenient = settings.get("stricthostkeychecking") in ("false", "accept-new")
    return lenient and settings.enabled("userknownhostsfile")


def _known_hosts_command(settings: Settings, name: str, timeout: float) -> str:
    """Run as ssh runs it before it has seen the host's key."""
    if not settings.enabled("knownhostscommand"):
        return ""
    tokens = {"H": name, "I": "ORDER", "f": "NONE", "K": "NONE", "t": "NONE"}
    words = shlex.split(settings.get("knownhostscommand"))
    code, output, _ = run_program([settings.expand_path(word, **tokens) for word in words], timeout)
    if code:
        raise PermissionError(f"KnownHostsCommand failed with exit code {code}")
    return output


def _known_hosts(texts: Iterable[str]) -> asyncssh.SSHKnownHosts:
    known = asyncssh.SSHKnownHosts()
    for text in texts:
        for line in text.splitlines():
            with suppress(ValueError):
                known.load(line)
    return known


def _lower_names(known_hosts: str) -> str:
    """ssh matches host names in any case. Hashed ones must stay as they are."""
    return _PLAIN_NAMES.sub(lambda names: names[0].lower(), known_hosts)


class Identities:
    """The user's keys. One with a passphrase can be used only through the agent."""

    def __init__(self, settings: Settings) -> None:
        files = settings.paths("identityfile")
        beside = [f"{path}-cert.pub" for path in files]
        certificates = settings.paths("certificatefile") or beside
        private = _each_readable(asyncssh.read_private_key, files)
        public = _each_readable(asyncssh.read_public_key, [*files, *(f"{p}.pub" for p in files)])
        self._certificates = _each_readable(asyncssh.read_certificate, [*certificates, *files])
        self._from_files = asyncssh.load_keypairs(private)
        self._named = {key.public_data for key in (*private, *public)}
        self._named |= {certificate.public_data for certificate in self._certificates}
        self._only_named = settings.enabled("identitiesonly")

    def to_offer(self, in_agent: Sequence[SSHKeyPair]) -> list[SSHKeyPair]:
        """In ssh's order, and each once, because a server allows only a few tries."""
        certified = []
        for certificate in self._certificates:
            for pair in (*in_agent, *self._from_files):
                if pair.key_public_data == certificate.key.public_data:
                    certified.append(copy.copy(pair))
                    certified[-1].set_certificate(certificate)
        named = [pair for pair in in_agent if pair.public_data in self._named]
        others = [] if self._only_named else in_agent
        unique: dict[bytes, SSHKeyPair] = {}
        for pair in (*certified, *named, *others, *self._from_files):
            unique.setdefault(pair.public_data, pair)
        return list(unique.values())


def key_options_without_ssh(host: str, given: dict[str, Any]) -> dict[str, Any]:
    """Options for asyncssh, by its own reading of the settings. `given` is what the URL has."""
    nothing_loaded = {"client_keys": None, "agent_identities": None, "known_hosts": None}
    config: Any = asyncssh.SSHClientConnectionOptions(
        config=(), host=host, **given, **nothing_loaded
    ).config
    files = [path for option, default in _DEFAULTS.items() for path in config.get(option, default)]
    known = _known_hosts(map(_read_text, _existing(files)))
    identities = _existing(config.get("IdentityFile") or ())
    return {"known_hosts": known, "client_keys": identities, "ignore_encrypted": True}


def _existing(paths: Iterable[str]) -> list[str]:
    return [path for path in map(os.path.expanduser, paths) if os.path.isfile(path)]


def _read_text(path: str) -> str:
    return Path(path).read_text(errors="replace")


def _each_readable(read: Callable[[str], T], sources: Iterable[str]) -> list[T]:
    found = []
    for source in sources:
        with suppress(OSError, ValueError):
            found.append(read(source))
    return found
