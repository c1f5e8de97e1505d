"""What the NAME.rfc beside a file records, for another parity that also leads to that file."""

from collections.abc import Sequence
from contextlib import closing

from rfc_cli.archives.discovery.choice import choose
from rfc_cli.archives.discovery.discover import summaries_in
from rfc_cli.archives.discovery.files import File, real_path
from rfc_cli.archives.discovery.listing import list_place
from rfc_cli.archives.discovery.sources import Sources
from rfc_cli.errors import RfcError
from rfc_cli.format.identity import Summary, same_mtime
from rfc_cli.format.names import SUFFIX, suffixed
from rfc_cli.observer import SILENT, Observer
from rfc_cli.storage import system
from rfc_cli.storage.place import Place


def has_parity_beside(file: File) -> bool:
    """An empty folder counts."""
    return not list_place(_parity_beside(file), only=()).error


def has_parity_of_another_version(file: File, ours: Summary, observer: Observer) -> bool:
    """A single shard counts, since it may be all that is left of the file's own parity."""
    with closing(list_place(_parity_beside(file))) as listing:
        return any(theirs.blake3 != ours.blake3 for _, theirs in summaries_in(listing, observer))


def rival_parity(
    file: File, homes: Sequence[Place], ours: Summary, observer: Observer
) -> Place | None:
    """The NAME.rfc beside the file, if it records other contents under the file's size and date.

    Each of the two parities then takes the other's version for rot. `homes` are the folders that
    hold ours.
    """
    folder = _parity_beside(file)
    if any(home.location == folder.location for home in homes):
        return None
    for theirs in _versions_in(folder, observer):
        if theirs.blake3 != ours.blake3 and _has_size_and_date(file, theirs):
            return folder
    return None


def _parity_beside(file: File) -> Place:
    return file.place.child(suffixed(file.name, SUFFIX))


def _versions_in(folder: Place, observer: Observer) -> list[Summary]:
    """What the archive that counts in the folder records. If that is unsettled, what each does."""
    with closing(list_place(folder)) as listing:
        said = summaries_in(listing, observer)
        try:
            counting = choose(Sources([listing]), None, SILENT).identity
        except RfcError:
            return [summary for _, summary in said]
    return [summary for identity, summary in said if identity == counting]


def _has_size_and_date(file: File, of: Summary) -> bool:
    mtime_ns = system.stat(real_path(file)).st_mtime_ns
    return file.size == of.size and same_mtime(of.mtime_ns, mtime_ns)
