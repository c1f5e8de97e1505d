"""The state of a protected file, and the next step for each."""

import shlex
from typing import Literal, NamedTuple

from rfc_cli.data.protected_file import ProtectedFile

FileState = Literal["sound", "touched", "rotted", "edited", "replaced", "missing"]


class Advice(NamedTuple):
    finding: str
    hint: str


def file_state(original: ProtectedFile, *, damaged: bool) -> FileState:
    if not original.exists:
        return "missing"
    if not original.edited():
        return "rotted" if damaged else "sound"
    if not damaged:
        return "touched"
    return "replaced" if original.file.size and not original.has_any_block() else "edited"


def advise(original: ProtectedFile, state: FileState, *, mendable: bool) -> Advice:
    path = original.file.path
    path = path if path.startswith("./-") else path.removeprefix("./")
    keep = f"`rfc protect {shlex.quote(path)} --force`"
    undo = "run `rfc repair --force`" if mendable else "give a copy of the old file as a source"
    copies = "Give any other copy of it as a source, even a damaged one or its pieces."
    match state:
        case "touched":
            return Advice(
                f"{path} is sound, but has a new mtime, so rot in it would pass for an edit",
                "Run `rfc repair` to record the new mtime.",
            )
        case "edited":
            return Advice(
                f"the {original.edited()} of {path} has changed, so this may be your own edit",
                f"To keep the edit, run {keep}. To undo it, {undo}.",
            )
        case "replaced":
            return Advice(
                f"{path} looks replaced: none of the protected contents were found in it",
                f"To protect the new contents, run {keep}. To get the old back, {undo}.",
            )
        case "missing" if original.unconfirmed or not mendable:
            return Advice(
                f"the protected file is not at {path}",
                "Give it as a source too, or restore it with `rfc decode`."
                if mendable
                else f"If it has moved, give it as a source too. {copies}",
            )
        case "rotted" if not mendable:
            return Advice("", f"{copies} `rfc decode --salvage` writes all that can be had.")
    return Advice("", "")
