"""The format's limits. They are checked before anything is sized by the numbers they bound."""

from rfc_cli.errors import LimitError

MAX_K = 4096
MAX_SHARDS = 65535
MAX_BLOCK = 16 << 20
MAX_STRIPE = 256 << 20
MAX_CODED_STRIPE = 4 << 30
MAX_TERMS = 1 << 22
MAX_STRIPES = 2**32 - 1
MAX_NAME = 1024
MAX_MANIFEST = 64 << 20
MAX_NESTING = 8


def within(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise LimitError(f"{what} is {value:,}, past the limit of {limit:,}")


def check_shape(k: int, m: int, degree: int, block_size: int) -> None:
    within("k", k, MAX_K)
    within("the number of shards", k + m, MAX_SHARDS)
    within("the block size", block_size, MAX_BLOCK)
    within("k times the block size", k * block_size, MAX_STRIPE)
    within("the number of shards times the block size", (k + m) * block_size, MAX_CODED_STRIPE)
    within("m times the degree", m * degree, MAX_TERMS)
