import time
from typing import Any

import rfc_cli
from rfc_cli.cli.options import command, paths, sources
from rfc_cli.cli.terminal import Terminal
from rfc_cli.wording import amount


@command("""
    rfc ls photos.rfc
    rfc ls s3://bucket/photos.rfc --path 2024/june
""")
@paths("List only this file or folder.")
@sources
def ls(terminal: Terminal, **options: Any) -> None:
    """List a protected folder, or a folder's archive."""
    result = rfc_cli.ls(observer=terminal, **options)

    def describe() -> None:
        for one in result.files:
            size = amount(one.size) if one.kind == "file" else one.kind
            after = "/" if one.kind == "folder" else f" -> {one.target}" if one.target else ""
            terminal.say(f"{size:>10}  {_date(one.mtime_ns):16}  {one.path}{after}")

    terminal.conclude(result, describe)


def _date(mtime_ns: int) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(mtime_ns // 10**9))
    except (OverflowError, OSError, ValueError):
        return "?"
