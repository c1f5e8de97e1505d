"""Linear steps over numbered rows, and the packed form in which kernels take them."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple


class Step(NamedTuple):
    """Each output row becomes a sum of the input rows, with one row of `factors` each.

    An output may also be an input only in a step that has a single output.
    """

    outputs: Sequence[int]
    inputs: Sequence[int]
    factors: Sequence[int]


class Outcome(IntEnum):
    """Whether a set of survivors decodes, and if not, the first reason that applies."""

    DECODABLE = 0
    UNCOVERED = 1
    NO_MATCHING = 2
    UNLUCKY = 3


def pack(steps: Iterable[Step]) -> bytes:
    words = array("I")
    for outputs, inputs, factors in steps:
        words.extend((len(outputs), len(inputs), *outputs, *inputs, *factors))
    return words.tobytes()


def unpack(program: bytes) -> Iterator[Step]:
    words = memoryview(program).cast("I")
    while words:
        outputs, inputs = words[:2]
        factors = 2 + outputs + inputs
        end = factors + outputs * inputs
        yield Step(words[2 : 2 + outputs], words[2 + outputs : factors], words[factors:end])
        words = words[end:]
