"""What was left out of a piece of work, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rfc_cli.errors import RfcError

LOST = "part of it is lost"
_MOST_LINES = 20


@dataclass(frozen=True)
class Skipped:
    path: str
    reason: str


def skipped_error(
    message: str,
    hint: str,
    skipped: Sequence[Skipped],
    facts: Mapping[str, object],
    kind: type[RfcError] = RfcError,
) -> RfcError:
    details = [f"{one.path}: {one.reason}" for one in skipped[:_MOST_LINES]]
    if len(skipped) > _MOST_LINES:
        details.append(f"and {len(skipped) - _MOST_LINES:,} more; --json lists them all")
    return kind(message, hint, details=details, facts={**facts, "skipped": [*map(vars, skipped)]})
