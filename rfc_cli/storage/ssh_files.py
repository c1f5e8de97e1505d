"""The key files that ssh would use for a host.

Left to themselves, sshfs checks no host key, and asyncssh checks none under `UserKnownHostsFile
none` and fails on a listed file that is absent or has a bad line.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import asyncssh

_DEFAULTS = {
    "UserKnownHostsFile": ["~/.ssh/known_hosts"],
    "GlobalKnownHostsFile": ["/etc/ssh/ssh_known_hosts"],
}


def key_options(host: str, given: dict[str, Any]) -> dict[str, Any]:
    """Options for asyncssh. `given` has the port and user name, if the URL does."""
    nothing_loaded = {"client_keys": None, "agent_identities": None, "known_hosts": None}
    config: Any = asyncssh.SSHClientConnectionOptions(
        config=(), host=host, **given, **nothing_loaded
    ).config
    known = asyncssh.SSHKnownHosts()
    for option, default in _DEFAULTS.items():
        for path in _existing(config.get(option, default)):
            for line in Path(path).read_text(errors="replace").splitlines():
                with suppress(ValueError):
                    known.load(line)
    identities = _existing(config.get("IdentityFile") or ())
    return {"known_hosts": known, "client_keys": identities, "ignore_encrypted": True}


def _existing(paths: list[str] | tuple[()]) -> list[str]:
    return [path for path in map(os.path.expanduser, paths) if os.path.isfile(path)]
