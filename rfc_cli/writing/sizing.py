"""Choosing the size of blocks, and as much parity as fits in a number of bytes."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from math import ceil, exp, lgamma, log

from rfc_cli.archive.copies import shard_size
from rfc_cli.code.graph import Graph
from rfc_cli.errors import LimitError, UsageError
from rfc_cli.format.frames import CHECKSUM_SIZE, TABLE, Framing
from rfc_cli.format.geometry import Geometry
from rfc_cli.format.identity import Identity, Summary
from rfc_cli.format.limits import MAX_SHARDS
from rfc_cli.format.names import TABLE_COPIES
from rfc_cli.format.records import make_record
from rfc_cli.wording import amount

SECTOR, LARGEST_BLOCK = 4 << 10, 64 << 10
_SMALLEST_BLOCK = 1 << 10
_BUFFER = 24 << 20
_FEWEST_STRIPES = 32
_SMALLEST_STRIPE = 256 << 10  # when encoding; below it the work for each stripe sets the pace
_PAR2_BLOCKS = 2000
_RISK = 0.005


def automatic_block_size(k: int, m: int, size: int | None, *, in_place: bool) -> int:
    """The largest power of two that gives enough stripes, within bounds."""
    little_parity, least = 4 * m < k, SECTOR
    if size is None:
        aim = LARGEST_BLOCK // 2
    elif in_place:
        aim = size // (k * _stripes_needed(k, m))
        if little_parity:  # as small as it can be while the checksum tables cost less than parity
            least = max(_SMALLEST_BLOCK, 3 * TABLE_COPIES * CHECKSUM_SIZE * k // m)
    else:
        aim = size // (k * _FEWEST_STRIPES)
        if little_parity:
            aim = min(aim, max(size // (k * _stripes_needed(k, m)), _SMALLEST_STRIPE // k))
    largest = max(SECTOR, min(LARGEST_BLOCK, _BUFFER // (k + m)))
    return 1 << min(max(aim, least), largest).bit_length() - 1


def _stripes_needed(k: int, m: int) -> int:
    """To outlast as many scattered hits as par2 does with this share of parity.

    par2 cuts a file into 2,000 blocks that all share its parity. Ours is shared only within a
    stripe, so the hits must be spread so thinly that none is likely to get more than it can take.
    """
    hits = _PAR2_BLOCKS * min(m / k, 1)
    takes = m if m < 8 else ceil(0.8 * m)  # a sparse code falls a little short of m

    def risk(stripes: int) -> float:
        mean = hits / stripes
        beyond = range(takes + 1, takes + 200)
        tail = sum(exp(n * log(mean) - mean - lgamma(n + 1)) for n in beyond)
        return stripes * tail if mean < takes else 1

    choices = range(_FEWEST_STRIPES, 1 << 20)
    return choices.start + bisect_left(choices, True, key=lambda stripes: risk(stripes) <= _RISK)


def stored_size(
    identity: Identity, graph: Graph, summary: Summary, shards: Iterable[int] | None = None
) -> int:
    """The bytes in the files of these shards, or of all that a new archive has."""
    framing, geometry = Framing(identity), Geometry(identity, summary.size)
    if shards is None:
        tables = [TABLE] * TABLE_COPIES if identity.in_place else range(graph.k)
        shards = [*tables, *range(graph.k, graph.n)]
    records = (make_record(identity, graph, (graph.m,), index, summary) for index in shards)
    return sum(shard_size(framing, geometry, record) for record in records)


def parities_that_fit(budget: int, cost: Callable[[int], int]) -> int:
    """The largest count whose cost is within the budget, or 0."""

    def fits(count: int) -> bool:
        try:
            return cost(count) <= budget
        except LimitError:
            return False

    fitting, beyond = 0, 1
    while beyond <= MAX_SHARDS and fits(beyond):
        fitting, beyond = beyond, 2 * beyond
    while beyond - fitting > 1:
        middle = (fitting + beyond) // 2
        fitting, beyond = (middle, beyond) if fits(middle) else (fitting, middle)
    return fitting


def too_little(budget: int, least: int) -> UsageError:
    return UsageError(
        f"no parity fits in {amount(budget)}: one parity shard would take {amount(least)} in all",
        "Raise --parity-size.",
    )
