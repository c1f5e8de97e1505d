"""The entry point: the process's signals, limits and exit."""

import gc
import os
import signal
import sys
import warnings
from contextlib import suppress
from typing import NoReturn

from rfc_cli.errors import INTERRUPTED
from rfc_cli.storage import system

_OPEN_FILES = 8192


def main() -> NoReturn:
    try:
        _prepare_process()
        from rfc_cli.cli.app import run

        code = run(_expanded(sys.argv[1:]))
    except KeyboardInterrupt:
        code = INTERRUPTED
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    # All files are closed by now. A normal exit would wait on reads that lost a race.
    os._exit(code)


def _prepare_process() -> None:
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # libraries' deprecations are not for our users
    for number in system.STOP_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:  # so that nohup still works
            signal.signal(number, signal.default_int_handler)
    # With a standard descriptor closed, a shard would take its number and receive our messages.
    while (fd := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(fd)
    system.open_files(_OPEN_FILES)


def _expanded(words: list[str]) -> list[str]:
    """Where the shell leaves wildcards to the program. Those of a pattern or an inner path stay."""
    expanded = []
    for before, word in zip(["", *words], words, strict=False):
        literal = word.startswith("-") or before in ("--exclude", "--path", "--name")
        expanded += [word] if literal else system.expand_wildcards(word)
    return expanded
