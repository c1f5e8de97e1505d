"""Fields of any small prime-power order, for the geometry of the `disjoint` construction.

An element is a polynomial over GF(p), written as the integer whose base-p digits are its
coefficients. The modulus is the monic irreducible polynomial with the least such integer.
"""

from functools import cache
from math import isqrt


def prime_power(number: int) -> tuple[int, int] | None:
    """(p, n) with p prime and p**n == number, if there are such."""
    if number < 2:
        return None
    prime = next((p for p in range(2, isqrt(number) + 1) if number % p == 0), number)
    exponent = 0
    while number % prime == 0:
        number //= prime
        exponent += 1
    return (prime, exponent) if number == 1 else None


def multiply_add(order: int, a: int, b: int, c: int) -> int:
    """a·b + c in GF(order)."""
    prime, modulus = _modulus(order)
    if prime == order:
        return (a * b + c) % prime
    total = _digits(c, prime) + [0] * 2 * len(modulus)
    for i, x in enumerate(_digits(a, prime)):
        for j, y in enumerate(_digits(b, prime)):
            total[i + j] += x * y
    return sum(digit * prime**i for i, digit in enumerate(_remainder(total, modulus, prime)))


def _digits(number: int, base: int) -> list[int]:
    digits = []
    while number:
        number, digit = divmod(number, base)
        digits.append(digit)
    return digits


def _remainder(dividend: list[int], monic: list[int], prime: int) -> list[int]:
    rest = list(dividend)
    while len(rest) >= len(monic):
        if lead := rest.pop() % prime:
            for i in range(1, len(monic)):
                rest[-i] -= lead * monic[-1 - i]
    return [digit % prime for digit in rest]


@cache
def _modulus(order: int) -> tuple[int, list[int]]:
    factors = prime_power(order)
    if factors is None:
        raise ValueError(f"no field has {order} elements")
    prime, degree = factors
    divisors = [
        _digits(number, prime)
        for lower in range(1, degree // 2 + 1)
        for number in range(prime**lower, 2 * prime**lower)
    ]
    candidates = (_digits(number, prime) for number in range(order, 2 * order))
    return prime, next(c for c in candidates if all(any(_remainder(c, d, prime)) for d in divisors))
