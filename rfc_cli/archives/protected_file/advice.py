"""The state of a protected file, and the next step for each."""

import shlex
from typing import NamedTuple

from rfc_cli.states import FileState
from rfc_cli.wording import shell_word


class Advice(NamedTuple):
    state: FileState | None = None
    finding: str = ""
    hint: str = ""


def advice_for(
    state: FileState, path: str, change: str | None, *, mendable: bool, unconfirmed: bool
) -> Advice:
    """`change` is "size" or "mtime", if one of them has changed."""
    path = path if path.startswith("./-") else path.removeprefix("./")
    keep = f"`rfc protect {shlex.quote(path)} --force`"
    undo = "run `rfc repair --force`" if mendable else "give a copy of the old file as a source"
    copies = "Give any other copy of it as a source, even a damaged one or its pieces."
    finding = hint = ""
    if state == "touched":
        finding = f"{path} is sound, but has a new mtime, so rot in it would pass for an edit"
        hint = "Run `rfc repair` to record the new mtime."
    elif state == "edited":
        finding = f"the {change} of {path} has changed, so this may be your own edit"
        hint = f"To keep the edit, run {keep}. To undo it, {undo}."
    elif state == "replaced":
        finding = f"{path} looks replaced: none of the protected contents were found in it"
        hint = f"To protect the new contents, run {keep}. To get the old back, {undo}."
    elif state == "missing" and (unconfirmed or not mendable):
        finding = f"the protected file is not at {path}"
        hint = f"If it has moved, give it as a source too. {copies}"
        if mendable:
            hint = "Give it as a source too, or restore it with `rfc decode`."
    elif state == "rotted" and not mendable:
        hint = f"{copies} `rfc decode --salvage` writes all that can be had."
    return Advice(state, finding, hint)


def advice_in_doubt(state: FileState, path: str, parity: str, *, mendable: bool) -> Advice:
    """For a file that differs from a renamed parity, and may never have been that parity's."""
    decode = _command("decode", parity, "-o", "PATH")
    renew = _command("protect", path, "-o", parity, "--force")
    needs = "" if mendable else ", if you add a copy of it as a source"
    return Advice(
        state,
        f"{path} differs from the file that {parity} protects, and may be another file altogether",
        f"{decode} writes the protected file{needs}. "
        f"If this parity is only a spare that is out of date, {renew} renews it.",
    )


def copy_advice(parity: str, path: str) -> str:
    """For a file that cannot be written in place."""
    decode = _command("decode", parity, path, "-o", f"{path}.mended")
    return f"{decode} writes a mended copy. Move that over the file."


def _command(*words: str) -> str:
    return f"`rfc {' '.join(map(shell_word, words))}`"
