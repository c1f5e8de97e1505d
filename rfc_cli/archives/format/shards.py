"""What the file of one shard looks like, as its archive's description has it."""

from rfc_cli.archives.format.records import Record, make_record, record_size
from rfc_cli.format.description import Description
from rfc_cli.format.geometry import block_length


def trailer_of(archive: Description, index: int) -> Record:
    """The trailer that this shard should have, but for its digest."""
    return make_record(archive.identity, archive.graph, archive.batches, index, archive.summary)


def shard_size(archive: Description, index: int) -> int:
    terms = trailer_of(archive, index).terms
    full, rest = divmod(archive.summary.size, archive.geometry.stripe_size)
    frames = full * archive.framing.pitch(index)
    if rest:
        frames += archive.framing.size(index, block_length(archive.identity, rest))
    return frames + sum(
        record_size(archive.identity, terms, end) for end in (None, archive.summary)
    )
