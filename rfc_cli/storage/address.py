"""The server part of a URL, with its password kept apart from all that may be shown."""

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
    if not host or parts.netloc != authority:
        # The text is not quoted: what we failed to parse may be a password.
        raise UsageError(
            f"the {scheme}:// URL has no valid host and port",
            f"Write {scheme}://[user@]host[:port]/path, with odd characters in a password as %XX.",
        )
    user, password = (part and unquote(part) for part in (parts.username, parts.password))
    return Address(host, port, user, password, authority, "/" + path)
