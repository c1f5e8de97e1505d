"""What the paths that a command was given name in its folder, going by the catalogue too."""

import os
from contextlib import ExitStack
from functools import cache

from rfc_cli.folders.catalogue.entries import path_of
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import open_store, require_catalogue
from rfc_cli.folders.paths import find_enclosing, inner_path, is_trusted
from rfc_cli.observer import Work
from rfc_cli.selection import Paths, Selection, as_texts
from rfc_cli.storage import system
from rfc_cli.wording import name_bytes, name_text


def paths_meant(pair: Pair, paths: Paths) -> list[str]:
    """From the top of the folder. Each is taken so first, and else as the shell would take it."""
    texts = as_texts(paths)
    if not texts:
        return [] if set(pair.inside) <= {"."} else list(pair.inside)
    known = cache(lambda: _known_paths(pair))

    def meant(text: str) -> str:
        from_here = inner_path(pair.root, text) if pair.root and text else None
        if from_here is None or os.path.normpath(text) in (from_here, "."):
            return text
        if os.path.isabs(text) or ".." in text.split("/"):
            return from_here
        is_there = system.lexists(f"{pair.root}/{text}")
        return text if is_there or Selection(text).finds_all(known()) else from_here

    return [meant(text) for text in texts]


def absent_paths(typed: str) -> list[str]:
    """For a shell to complete: those that start so, are not there, and may be brought back."""
    folder, start = os.path.split(typed)
    pair = find_enclosing([os.path.join(os.path.expanduser(folder) or ".", "")])
    if not (pair and pair.root) or pair.parity.remote or not is_trusted(pair.parity):
        return []
    prefix = b"" if pair.inside[0] == "." else name_bytes(pair.inside[0]) + b"/"
    names = names_under(pair, prefix, name_bytes(start))
    paths = (os.path.join(folder, name) for name in names)
    return [path for path in paths if not system.lexists(os.path.expanduser(path))]


def names_under(pair: Pair, folder: bytes, start: bytes) -> list[str]:
    """Those in one folder, on record or of old versions. A subfolder's ends with a slash."""
    with ExitStack() as stack:
        copies = require_catalogue(open_store(pair, Work(), stack))
        paths = [*map(path_of, copies.look_up([folder + start]))]
        paths += [one.entry.path for one in copies.old_versions().old]
    inner = (path.removeprefix(folder) for path in paths if path.startswith(folder + start))
    return sorted({name_text(b"".join(path.partition(b"/")[:2])) for path in inner if path})


def _known_paths(pair: Pair) -> list[bytes]:
    with ExitStack() as stack:
        catalogue = require_catalogue(open_store(pair, Work(), stack)).load()
    return [*map(path_of, catalogue.records), *(one.entry.path for one in catalogue.old)]
