"""Folders and parities that have lost each other: renamed, moved, or no longer protected."""

import os
from contextlib import closing, suppress
from pathlib import Path, PurePath

from rfc_cli.errors import RfcError, UsageError
from rfc_cli.folders.catalogue.copies import CatalogueCopies
from rfc_cli.folders.catalogue.entries import Entry, chunk_hash, path_of, placement, unpack
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.locating import HOMES, NOTES, Pair, is_parity, root_of, usual_homes
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.store import Store
from rfc_cli.folders.paths import find_enclosing, is_trusted
from rfc_cli.format.names import SUFFIX
from rfc_cli.observer import SILENT, Observer
from rfc_cli.selection import Selection
from rfc_cli.storage import system
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.locations import is_url, open_place
from rfc_cli.storage.place import Place
from rfc_cli.storage.state import recall
from rfc_cli.wording import name_bytes, name_text, shell_word

_SAMPLE = 20


def not_protected(path: str) -> RfcError:
    hint = (
        "`rfc protect` makes it one. If its parity is elsewhere, give that too "
        "(to `maintain`, with -o)."
    )
    for folder in () if is_url(path) else (path, *map(str, Path(path).absolute().parents)):
        if error := why_no_longer_protected(folder):
            return error
    return RfcError(f"{path} is not a protected folder", hint)


def why_no_longer_protected(path: str) -> RfcError | None:
    """None unless there are signs that this folder was."""
    if is_url(path) or not system.isdir(path):
        return None
    if former := _former_pair(path):
        message = f"{path} seems to be {former.root} renamed, and its parity was left behind"
        return RfcError(message, f"To go on as before, run {_rejoining(path, former.parity)}.")
    for home in usual_homes(path):
        if home.location in recall(NOTES) and not system.lexists(home.location):
            return RfcError(
                f"{path} is no longer protected: its parity, {home.label}, is gone",
                "If you meant that, take it out of your nightly job. "
                f"If not, `rfc protect {shell_word(path)}` starts anew.",
            )
    return None


def require_present(pair: Pair) -> None:
    root = pair.require_root()
    if not system.lexists(root):
        raise RfcError(f"{root} is not there, but its parity is", advice_for_an_absent_folder(pair))


def refuse_a_path_given_as_the_folder(protected: ProtectedFolder, chosen: Selection) -> None:
    """With a parity whose folder is not known here, a missing file looks like a lost folder."""
    given, records = PurePath(protected.folder.root), protected.catalogue.records
    if chosen or system.lexists(str(given)) or root_of(protected.pair.parity):
        return
    files = [path_of(record) for record in records if placement(record).segment]
    sample = files[:: max(1, len(files) // _SAMPLE)]
    for top in given.parents:
        name = given.relative_to(top).as_posix()
        if not (look_up(records, name_bytes(name)) or look_up(records, name_bytes(f"{name}/"))):
            continue
        if any(system.lexists(str(top / name_text(path))) for path in sample):
            words = ["rfc", "restore", str(top), protected.store.place.label, "--path", name]
            raise UsageError(
                f"{given} seems to lie inside the protected folder, which is not known here",
                f"Run `{' '.join(map(shell_word, words))}`.",
            )


def advice_for_an_absent_folder(pair: Pair) -> str:
    root, parity = shell_word(pair.root or ""), shell_word(pair.parity.label)
    return (
        "If its disk is away, mount it. "
        f"If you renamed it, run `rfc protect NEW-NAME -o {parity}`, "
        "or rename the parity to match. "
        f"If it is lost, run `rfc restore {root} --from BACKUP`. "
        f"To stop protecting it, delete {pair.parity.label}"
    )


def warn_of_unlikely_start(root: str, parity: Place, observer: Observer) -> None:
    """Before a folder gets its first parity."""
    outer = find_enclosing([os.path.dirname(system.realpath(root)) + "/"])
    if is_parity(LocalPlace(root)):
        observer.warn(
            f"{root} is the parity of a folder. rfc mends that by itself, "
            "so it needs none of its own"
        )
    elif outer and outer.parity.location != parity.location and is_trusted(outer.parity):
        observer.warn(
            f"{root} is inside {outer.root}, which is protected already. "
            f"To catch up with changes, run `rfc protect {shell_word(outer.root or '')}`"
        )
    if former := _former_pair(root):
        observer.warn(
            f"{root} seems to be {former.root} renamed. This run starts anew, without its old "
            f"versions, and takes any rot for the truth. To go on as before, delete {parity.label} "
            f"and run {_rejoining(root, former.parity)}"
        )


def _rejoining(root: str, parity: Place) -> str:
    home = usual_homes(root)[0]
    if parity.location in recall(HOMES) or parity.name == SUFFIX:
        return f"`rfc protect {shell_word(root)} -o {shell_word(parity.label)}`"
    return f"`mv {shell_word(parity.label)} {shell_word(home.label)}`"


def _former_pair(root: str) -> Pair | None:
    """A parity whose own folder is gone, and whose files are mostly in this one."""
    parent, beside = LocalPlace(root).parent(), []
    with suppress(OSError):
        beside = [parent.child(n) for n in system.listdir(parent.location) if n.endswith(SUFFIX)]
    noted = [
        open_place(location)
        for location in {*recall(NOTES), *recall(HOMES)}
        if not is_url(location)
    ]
    for parity in (*beside, *noted):
        former = root_of(parity)
        is_stray = former is not None and not system.lexists(former) and is_parity(parity)
        if is_stray and is_trusted(parity) and _mostly_holds(root, parity):
            return Pair(former, parity)
    for location, former_root in recall(HOMES).items():
        # A server is not asked unbidden, so the folder's name or place must do.
        before, now = os.path.split(str(former_root)), os.path.split(system.realpath(root))
        is_near = before[0] == now[0] or before[1] == now[1]
        if is_url(location) and is_near and not system.lexists(str(former_root)):
            return Pair(str(former_root), open_place(location))
    return None


def _mostly_holds(root: str, parity: Place) -> bool:
    with (
        suppress(RfcError),
        closing(Store(parity, SILENT)) as store,
        closing(UserFolder(root)) as folder,
    ):
        store.refresh()
        files = [r for r in CatalogueCopies(store).load().records if placement(r).segment]
        sample = [*map(unpack, files[:: max(1, len(files) // _SAMPLE)])]
        return 2 * sum(_begins_as_recorded(folder, entry) for entry in sample) > len(sample)
    return False


def _begins_as_recorded(folder: UserFolder, entry: Entry) -> bool:
    """A name and a size prove nothing: every card of one camera has the same."""
    status = folder.status(entry.path)
    with suppress(OSError):
        if status and status.st_size == entry.size:
            return chunk_hash(folder.read(entry.path, *entry.span(0))) == entry.hash(0)
    return False
