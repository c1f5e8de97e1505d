"""Numbers and lists as messages spell them."""

import os
import shlex
import string
import sys
from collections.abc import Iterable
from itertools import groupby

NOTHING_LOST = "So far, nothing is known to be lost."


def amount(size: float) -> str:
    """1536 as "1.5 KiB"."""
    if size < 1024:
        return f"{size:.0f} B"
    power = min((int(size).bit_length() - 1) // 10, 6)
    return f"{size / 1024**power:.1f} {' KMGTPE'[power]}iB"


def count(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") and noun != "day" else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def ranges(indexes: Iterable[int], most: int = 12) -> str:
    """1, 2, 3, 7 as "1-3, 7", cut short after `most` runs."""
    numbered = enumerate(sorted(indexes))
    runs = [[i for _, i in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
    text = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:most])
    rest = sum(map(len, runs[most:]))
    return f"{text} and {rest:,} more" if rest else text or "none"


def cannot_sync(where: str) -> str:
    return f"the file system of {where} cannot sync, so a power cut soon after could undo this"


def shard_list(indexes: Iterable[int]) -> str:
    indexes = list(indexes)
    return f"shard{'' if len(indexes) == 1 else 's'} {ranges(indexes)}"


def name_text(name: bytes) -> str:
    """As `os.fsdecode`, which on Windows refuses a name that is not UTF-8."""
    try:
        return os.fsdecode(name)
    except UnicodeDecodeError:
        return name.decode(errors="surrogateescape")


def name_bytes(name: str) -> bytes:
    """The reverse of `name_text`. As `os.fsencode`, it raises TypeError for what is no text."""
    try:
        return str.encode(name, sys.getfilesystemencoding(), "surrogateescape")
    except UnicodeEncodeError:  # a name on Windows may hold half of a surrogate pair
        return os.fsencode(name)


def shell_word(word: str) -> str:
    """As it can be pasted. What a terminal cannot show is spelt out, for bash and zsh."""
    if word.isprintable():
        return shlex.quote(word)
    plain = (string.ascii_letters + string.digits + "./_- ").encode()
    return "$'{}'".format(
        "".join(chr(b) if b in plain else f"\\x{b:02x}" for b in os.fsencode(word))
    )
