"""The names of files in an archive. On reading, they are hints only."""

import os
import re

from rfc_cli.format.frames import TABLE
from rfc_cli.format.identity import Identity
from rfc_cli.storage.place import PRIVATE_PREFIX

MANIFEST = "manifest.json"
SUFFIX = ".rfc"
TABLE_COPIES = 3
ENCODING_MARK = f"{PRIVATE_PREFIX}encoding-"
"""With an archive id, names an empty file that stands while that archive is being encoded."""
EXTENDING_MARK = f"{PRIVATE_PREFIX}extending-"
PATCHING_MARK = f"{PRIVATE_PREFIX}patching"
UNDO_PREFIX = "replaced-"

_SHARD = re.compile(
    r"(?:(\d{5})|checksums-\d)(?:\.[0-9a-f]{8})?\.(?:data|parity|table)\.shard", re.A
)
_MANIFEST = re.compile(r"manifest[^/]*\.json", re.I)


def shard_name(identity: Identity, index: int, *, copy: int = 0, tagged: bool = False) -> str:
    """A tagged name has part of the archive id in it, for when the plain one is taken."""
    tag = f".{identity.id[:4].hex()}" if tagged else ""
    if index == TABLE:
        return f"checksums-{copy}{tag}.table.shard"
    return f"{index:05}{tag}.{'data' if index < identity.k else 'parity'}.shard"


def hinted_index(name: str) -> int | None:
    match = _SHARD.fullmatch(name)
    return None if match is None else int(match[1] or TABLE)


def is_manifest_name(name: str) -> bool:
    return bool(_MANIFEST.fullmatch(name))


def is_archive_file(name: str) -> bool:
    return name == MANIFEST or hinted_index(name) is not None


def safe_name(stored: bytes) -> str:
    """A stored name as one harmless path component."""
    name = stored.replace(b"\0", b"_").rstrip(b"/").rpartition(b"/")[2]
    return "restored" if name in (b"", b".", b"..") else suffixed(os.fsdecode(name), "")


def suffixed(name: str, suffix: str) -> str:
    """name + suffix, with the name cut to fit the 255 bytes that file systems allow."""
    while len(os.fsencode(name + suffix)) > 255:
        name = name[:-1]
    return name + suffix


def shard_mode(mode: int | None) -> int:
    """Data shards hold the input's own bytes, so they are no more readable than it was."""
    return 0o666 if mode is None else mode & 0o666 | 0o600
