"""The server part of a URL, with its password kept apart from all that may be shown."""

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from rfc_cli.errors import UsageError


class Address(NamedTuple):
    host: str
    port: int | None
    user: str | None
    password: str | None
    authority: str
    """user:password@host:port as it was written."""
    path: str

    @property
    def server(self) -> str:
        return self.authority.rpartition("@")[2]


def parse_address(scheme: str, rest: str) -> Address:
    authority, _, path = rest.partition("/")
    try:
        parts = urlsplit(f"//{authority}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    # With a slash in the password, the user would pass for the host and the rest for a path.
    split_password = re.match(r"[^/@]*:(/|\d+/[^/@])[^/@]*@", rest)
    if not host or parts.netloc != authority or split_password:
        # The text is not quoted: what we failed to parse may be a password.
        raise UsageError(
            f"the {scheme}:// URL has no valid host and port",
            f"Write {scheme}://[user@]host[:port]/path, with odd characters in a password as %XX.",
        )
    user, password = (part and unquote(part) for part in (parts.username, parts.password))
    written = authority.rpartition("@")[2].lstrip("[")[: len(host)]  # ssh's aliases have case
    return Address(written, port, user, password, authority, "/" + path)
