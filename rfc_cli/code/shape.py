"""From what a user asks for to a valid code."""

from math import ceil, log

from rfc_cli.code.construction import CONSTRUCTIONS, Fountain
from rfc_cli.errors import UsageError
from rfc_cli.field.scalar import FIELDS, BinaryField, CoefficientField
from rfc_cli.field.small import prime_power

MAX_DEGREE = 65535
MAX_GUARDS = 256
MAX_SEED = 2**64 - 1


def binary_field(bits: int) -> BinaryField:
    if bits not in FIELDS:
        raise UsageError(f"the field must have 8 or 16 bits, not {bits}")
    return FIELDS[bits]


def logarithmic_degree(k: int, c: float = 4) -> int:
    return max(1, ceil(c * log(k)))


def parities_for(k: int, redundancy: float) -> int:
    """Rounded first, since in floating point 0.07 times 100 is a little over 7."""
    return ceil(round(k * redundancy, 9))


def _default_groups(k: int, m: int) -> int:
    """Few enough that each reaches the least degree, and that m parities make four rounds."""
    return max(1, min(k // logarithmic_degree(k), m // 4))


def default_guards(k: int, m: int) -> int:
    """Where a round is one group there is no locality to keep, and guards alone are the best."""
    return min(m, MAX_GUARDS) if _default_groups(k, m) == 1 else min(10, m // 2)


def default_degree(construction: str, k: int, m: int, guards: int = 0) -> int:
    least = logarithmic_degree(k)
    if construction == "paper":
        return least
    if construction == "disjoint":
        fitting = [d for d in range(1, k + 1) if fits_disjoint(k, d)] or [1]
        return min(fitting, key=lambda d: (ceil(k / d) > m, abs(d - least)))
    return ceil((k + guards) / _default_groups(k, m))


def fits_disjoint(k: int, degree: int) -> bool:
    groups = ceil(k / degree)
    return degree <= groups and prime_power(groups) is not None


def make_fountain(
    construction: str,
    k: int,
    m: int,
    degree: int | None,
    seed: int,
    field: CoefficientField,
    guards: int | None = None,
) -> Fountain:
    """The code with these parameters. m only guides the defaults, and bounds the guards."""
    if construction not in CONSTRUCTIONS:
        raise UsageError(
            f"there is no construction '{construction}'", f"Choose from {', '.join(CONSTRUCTIONS)}."
        )
    if k < 1 or m < 1:
        raise UsageError(f"k and m must be at least 1, not {k} and {m}")
    if not 0 <= seed <= MAX_SEED:
        raise UsageError(f"the seed must be from 0 to {MAX_SEED}")
    if construction != "guarded" and guards:
        raise UsageError("only the guarded construction has guards", "Add --construction guarded.")
    if guards is None:
        guards = default_guards(k, m) if construction == "guarded" else 0
    if construction == "guarded" and not 1 <= guards <= min(m, MAX_GUARDS):
        most = min(m, MAX_GUARDS)
        raise UsageError(f"with m={m} there can be from 1 to {most} guards, not {guards}")
    if degree is None:
        degree = default_degree(construction, k, m, guards)
    # `paper` picks with replacement, so it may pick more than k times.
    most = MAX_DEGREE if construction == "paper" else k + guards
    if not 1 <= degree <= most:
        raise UsageError(f"with k={k} the degree must be from 1 to {most}, not {degree}")
    if construction == "disjoint" and not fits_disjoint(k, degree):
        raise UsageError(
            f"k={k} with degree {degree} does not fit the disjoint construction: "
            "ceil(k/degree) must be a prime power, and no less than the degree",
            f"The nearest shapes that fit: {'; '.join(_nearest_disjoint(k, degree))}.",
        )
    return Fountain(construction, k, degree, seed, field, guards)


def _nearest_disjoint(k: int, degree: int) -> list[str]:
    degrees = sorted(
        (d for d in range(1, k + 1) if fits_disjoint(k, d)), key=lambda d: abs(d - degree)
    )
    start = max(degree, k // degree - 32)
    groups = min(
        (g for g in range(start, start + 128) if prime_power(g)), key=lambda g: abs(g * degree - k)
    )
    shapes = [*((k, d) for d in degrees[:2]), (groups * degree, degree)]
    return [f"-k {size} --degree {d}" for size, d in shapes]
