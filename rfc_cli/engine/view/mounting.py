"""Mounting a view, for as long as the user wants it."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import filterfalse
from types import ModuleType

from rfc_cli.engine.view.file_system import FileSystem, fuse_text
from rfc_cli.engine.view.own_mount import OwnMount, fusermount
from rfc_cli.engine.view.tree import Tree
from rfc_cli.engine.view.view import View
from rfc_cli.errors import RfcError, needing_extra, reason
from rfc_cli.observer import Observer
from rfc_cli.results import MountResult
from rfc_cli.selection import Selection
from rfc_cli.storage import system
from rfc_cli.storage.locations import is_url
from rfc_cli.wording import name_text, shell_word

_INSTALL_FUSE = "Install it: `apt install fuse3` or `dnf install fuse3`, or macFUSE on a Mac."
_SIGNAL_DELAY = 0.1  # seconds. One that reaches another thread does not wake this one
_GRACE = 1.0  # seconds for the reads that are under way
_A_DAY = 24 * 60 * 60
_OPTIONS = {
    "foreground": True,
    "ro": True,
    "nosuid": True,
    "nodev": True,
    "fsname": "rfc",
    "use_ino": True,
    # Nothing in a view ever changes, so the kernel may keep all that it has been told.
    "kernel_cache": True,
    "entry_timeout": _A_DAY,
    "attr_timeout": _A_DAY,
    "negative_timeout": _A_DAY,
}
_LINUX_OPTIONS = {"subtype": "rfc", "auto_unmount": True}  # which nearly always works after a kill
_FUSE_3_OPTIONS = {"max_idle_threads": 10}  # version 3.14 complains of its own default


def require_fuse() -> ModuleType:
    """Returns mfusepy. Raises an RfcError that says what to install."""
    if sys.platform == "win32":
        raise RfcError(
            "mounting is not supported on Windows",
            "`rfc ls`, `rfc cat --path` and `rfc decode --path` give single files.",
        )
    try:
        with needing_extra("mount", "mounting"):
            import mfusepy
    except (OSError, AttributeError) as error:
        raise RfcError(f"mounting needs the FUSE library: {error}", _INSTALL_FUSE) from error
    if sys.platform == "linux":
        if not fusermount():
            raise RfcError("mounting needs FUSE's program fusermount3", _INSTALL_FUSE)
        if not system.exists("/dev/fuse"):
            raise RfcError(
                "mounting needs the device /dev/fuse",
                "Run `modprobe fuse`. A container has to be given the device.",
            )
    module: ModuleType = mfusepy
    return module


def require_mount_point(point: str) -> None:
    """Files that a mount hid would look lost to whatever protects them."""
    word = shell_word(point)
    try:
        names = system.listdir(point)
    except FileNotFoundError:
        raise RfcError(f"there is no folder {point}", f"Make it: `mkdir {word}`") from None
    except OSError as error:
        is_dead = error.errno == errno.ENOTCONN
        hint = f"A mount there has died. Run `fusermount3 -u {word}`." if is_dead else ""
        raise RfcError(f"cannot mount on {point}: {reason(error)}", hint) from error
    if names:
        raise RfcError(f"{point} is not empty", "The last argument is the folder to mount on.")


def refuse_inside(point: str, sources: Iterable[str]) -> None:
    """A search of a source would lead into the mount, which would then wait for itself."""
    for source in filterfalse(is_url, sources):
        if (system.realpath(point) + "/").startswith(system.realpath(source).rstrip("/") + "/"):
            raise RfcError(
                f"{point} lies inside {source}", "Mount on a folder outside the sources."
            )


def mount_view(
    view: View,
    chosen: Selection,
    point: str,
    *,
    sources: Sequence[str],
    observer: Observer,
    on_ready: Callable[[], None],
) -> MountResult:
    """Returns once it has been unmounted."""
    fuse, tree = require_fuse(), Tree(view.all_nodes(chosen))
    if view.has_gaps:
        observer.warn(f"part of the list of files in {view.name} is lost, so some are not shown")
    for path in tree.left_out:
        observer.warn(f"leaving out {name_text(path)}, which is not a path inside the folder")
    options = dict(_OPTIONS)
    if sys.platform == "linux":
        options |= _LINUX_OPTIONS
    if fuse.fuse_version_major >= 3:
        options |= _FUSE_3_OPTIONS
    own = OwnMount(system.realpath(point), sources)
    with _returning_here() as go_back, _interrupted_by_signals():

        def on_init() -> None:
            go_back()  # version 3 of the library has left the working folder
            on_ready()

        files = FileSystem(view, tree, own, observer, on_init)
        _serve(lambda: fuse.FUSE(files, fuse_text(os.fsencode(own.point)), **options), files, own)
    if not files.has_begun.is_set():
        hint = "Check that you may write to it, and may use /dev/fuse."
        raise RfcError(f"cannot mount on {point}", hint)
    return MountResult(view.name, point, sorted(map(name_text, files.unreadable)), view.bytes_read)


def _serve(run_fuse: Callable[[], object], files: FileSystem, own: OwnMount) -> None:
    """FUSE has a thread of its own. It would not end on Ctrl-C while a read waits for a server."""
    ended = threading.Event()

    def serve() -> None:
        try:
            with suppress(RuntimeError):  # it has said why, on standard error
                run_fuse()
        finally:
            ended.set()

    threading.Thread(target=serve, daemon=True).start()
    try:
        while not ended.wait(_SIGNAL_DELAY):
            pass
    except KeyboardInterrupt:
        while not (ended.is_set() or files.has_begun.wait(_SIGNAL_DELAY)):
            pass
        if not ended.is_set():
            own.unmount()
            ended.wait(_GRACE)


@contextmanager
def _returning_here() -> Iterator[Callable[[], None]]:
    """By a descriptor. The path may be the mount point's, which does not answer yet."""
    try:
        here = os.open(".", os.O_RDONLY)
    except OSError:
        yield lambda: None
        return
    try:
        yield lambda: os.fchdir(here)
    finally:
        os.close(here)


@contextmanager
def _interrupted_by_signals() -> Iterator[None]:
    """Those that would end the process raise KeyboardInterrupt. One that nohup ignores does not."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, *system.STOP_SIGNALS):
            if number == signal.SIGINT or signal.getsignal(number) == signal.SIG_DFL:
                before[number] = signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
