"""A decoder written from docs/format.md alone, to show that the page is enough.

It must share no code with rfc_cli, or a mistake in the page could pass unnoticed.
"""

import json
import struct
from collections import namedtuple
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from blake3 import blake3
from xxhash import xxh3_128_digest

HEAD, TAIL = b"\x89RFCHEAD", b"\x89RFCTAIL"
TABLE = 65535
STRIPED, CONTIGUOUS = range(2)
PAPER, BALANCED, DISJOINT, GUARDED = range(4)
POLYNOMIALS = {8: 0x11D, 16: 0x1002D}

Archive = namedtuple(
    "Archive", "id field layout content construction k m degree block_size seed guards"
)
Frame = namedtuple("Frame", "offset body checksum")
Shard = namedtuple("Shard", "record frames")


class Undecodable(Exception):
    pass


def ceil_div(a, b):
    return -(-a // b)


class Field:
    def __init__(self, bits):
        self.q, self.code = 1 << bits, "B" if bits == 8 else "H"
        self.exp = [1]
        for _ in range(self.q - 2):
            doubled = self.exp[-1] << 1
            self.exp.append(doubled ^ POLYNOMIALS[bits] if doubled & self.q else doubled)
        self.log = {value: power for power, value in enumerate(self.exp)}
        self.exp *= 2  # so that a sum of two logarithms needs no reduction

    def inverse(self, a):
        return self.exp[self.q - 1 - self.log[a]]

    def add_multiple(self, row, factor, other):
        if not factor:
            return row
        exp, log, shift = self.exp, self.log, self.log[factor]
        return [a ^ exp[shift + log[b]] if b else a for a, b in zip(row, other, strict=True)]

    def elements(self, data):
        return [value for (value,) in struct.iter_unpack("<" + self.code, data)]

    def pack(self, elements):
        return struct.pack(f"<{len(elements)}{self.code}", *elements)


field_of = cache(Field)


def parse_record(raw, magic):
    """Return None for damage. A sound record of an unknown kind is an error instead."""
    if not raw.startswith(magic) or xxh3_128_digest(raw[:-16]) != raw[-16:]:
        return None
    version = int.from_bytes(raw[8:10], "little")
    if version not in (1, 2):
        raise Undecodable("unknown format version")
    *identity, index, _, _, t = struct.unpack_from("<16s4B3HIQ4H", raw, 14)
    start = 60 if version == 1 else 62
    a = Archive(*identity, int.from_bytes(raw[60:start], "little"))
    if a.field not in POLYNOMIALS or a.layout > 1 or a.content > 1 or a.construction > 3:
        raise Undecodable("unknown field, layout, content or construction")
    numbers = struct.unpack_from(f"<{2 * t}H", raw, start)
    terms = dict(zip(numbers[:t], numbers[t:], strict=True))
    record = SimpleNamespace(archive=a, index=index, terms=terms, is_trailer=magic == TAIL)
    if record.is_trailer:
        fields = struct.unpack_from("<QIqI32s16s", raw, start + 4 * t)
        record.size, _, _, _, record.blake3, record.digest = fields
    return record


def read_header(raw):
    return parse_record(raw[: int.from_bytes(raw[10:14], "little")], HEAD)


def read_trailer(raw):
    return parse_record(raw[-int.from_bytes(raw[-20:-16], "little") :], TAIL)


def block_length(a, filled):
    w = a.field // 8
    return ceil_div(filled, a.k * w) * w


def frame_checksum(a, index, stripe, filled, body):
    earlier = a.id[:6] + struct.pack("<HII", index, stripe, filled) + body
    return xxh3_128_digest(earlier, seed=int.from_bytes(a.id[8:], "little"))


def read_frames(raw, a, index):
    """Map stripes to sound frames. Searching for each one also copes with shifted bytes."""
    frames, at = {}, 0
    while 0 <= (at := raw.find(a.id[:6] + struct.pack("<H", index), at)) <= len(raw) - 32:
        stripe, filled = struct.unpack_from("<II", raw, at + 8)
        length = block_length(a, filled) + (16 if index >= a.k else 0)
        end = at + 16 + (16 * a.k if index == TABLE else length)
        frame = Frame(at, raw[at + 16 : end], raw[end : end + 16])
        if frame.checksum == frame_checksum(a, index, stripe, filled, frame.body):
            frames[stripe], at = frame, end + 16
        else:
            at += 1
    return frames


def read_shard(raw):
    record = read_trailer(raw) or read_header(raw)
    return record and Shard(record, read_frames(raw, record.archive, record.index))


def read_shards(folder):
    paths = (p for p in sorted(Path(folder).glob("*.shard")) if not p.name.startswith(".rfc-"))
    return [shard for path in paths if (shard := read_shard(path.read_bytes()))]


def solve(field, k, known, parities):
    """Return the blocks missing from `known`, given (terms, body) for each sound parity."""
    missing = [i for i in range(k) if i not in known]
    rows = []
    for terms, body in parities:
        if terms.keys() <= known.keys():
            continue
        rest = field.elements(body)
        for i in terms.keys() & known.keys():
            rest = field.add_multiple(rest, terms[i], field.elements(known[i]))
        rows.append([terms.get(i, 0) for i in missing] + rest)
    for column in range(len(missing)):
        found = next((n for n in range(column, len(rows)) if rows[n][column]), None)
        if found is None:
            raise Undecodable("too few sound frames")
        row = rows.pop(found)
        pivot = field.add_multiple([0] * len(row), field.inverse(row[column]), row)
        rows = [field.add_multiple(other, other[column], pivot) for other in rows]
        rows.insert(column, pivot)
    return {i: field.pack(rows[n][len(missing) :]) for n, i in enumerate(missing)}


def decode(folder, protected=b""):
    shards = read_shards(folder)
    if len({shard.record.archive for shard in shards}) > 1:
        raise Undecodable("shards of several archives")
    trailer = next((shard.record for shard in shards if shard.record.is_trailer), None)
    if trailer is None:
        raise Undecodable("no sound trailer")
    a, size = trailer.archive, trailer.size
    full = a.k * a.block_size
    fills = [min(full, size - start) for start in range(0, size, full)]
    span = sum(block_length(a, filled) for filled in fills)
    protected = protected[:size].ljust(a.k * span, b"\0")
    output = bytearray(a.k * span)
    for s, filled in enumerate(fills):
        length = block_length(a, filled)
        start, step = (s * full, length) if a.layout == STRIPED else (s * a.block_size, span)
        places = [slice(start + i * step, start + i * step + length) for i in range(a.k)]
        sound = [(record, frames[s]) for record, frames in shards if s in frames]
        known = {r.index: f.body + f.checksum for r, f in sound if r.index < a.k}
        if a.layout == CONTIGUOUS:
            table = next((f.body for r, f in sound if r.index == TABLE), None)
            for i, place in enumerate(places):
                checksum = frame_checksum(a, i, s, filled, protected[place])
                # With no table left, only the final BLAKE3 vouches for the block.
                if table is None or checksum == table[16 * i : 16 * i + 16]:
                    known[i] = protected[place] + checksum
        # A guard is an unknown like a data block, with an equation that always sums to zero.
        known |= {r.index: f.body for r, f in sound if a.k <= r.index < a.k + a.guards}
        parities = [(r.terms, f.body) for r, f in sound if a.k + a.guards <= r.index < TABLE]
        for j in range(a.guards):
            parities.append((generate_parity(a, j) | {a.k + j: 1}, bytes(length + 16)))
        known |= solve(field_of(a.field), a.k + a.guards, known, parities)
        for i, both in ((i, known[i]) for i in range(a.k)):
            if frame_checksum(a, i, s, filled, both[:-16]) != both[-16:]:
                raise Undecodable(f"block {i} of stripe {s} does not match its checksum")
            output[places[i]] = both[:-16]
    if blake3(output[:size]).digest() != trailer.blake3:
        raise Undecodable("the result does not match its BLAKE3")
    return bytes(output[:size])


def draw(letter, seed, n, count):
    stream = blake3(b"rfc1" + letter + struct.pack("<QQ", seed, n)).digest(length=8 * count)
    return struct.unpack(f"<{count}Q", stream)


def disjoint_support(k, g, r, u):
    p = next(f for f in range(2, g + 1) if g % f == 0)
    n = next(e for e in range(g) if p**e == g)

    def digits(value):
        return [value // p**place % p for place in range(n)]

    def multiply_add(total, x, y, low):
        """total + x·y modulo the monic polynomial whose lower digits are those of `low`."""
        total, x = digits(total), digits(x)
        for digit in digits(y):
            total = [(t + digit * c) % p for t, c in zip(total, x, strict=True)]
            x = [(c - x[-1] * m) % p for c, m in zip([0, *x[:-1]], digits(low), strict=True)]
        return total

    # A polynomial is irreducible exactly when no two nonzero residues multiply to zero.
    pairs = [(x, y) for x in range(1, g) for y in range(1, min(g, p ** (n // 2 + 1)))]
    low = next(m for m in range(g) if all(any(multiply_add(0, x, y, m)) for x, y in pairs))
    return [i for i in range(k) if multiply_add(i % g, r, i // g, low) == digits(u)]


def generate_parity(a, j):
    """Map each data shard in the support of parity j, ascending, to its coefficient."""
    field = field_of(a.field)
    if a.construction == PAPER:
        w = draw(b"p", a.seed, j, 2 * a.degree)
        picks = {w[2 * i] % a.k: w[2 * i + 1] % field.q for i in range(a.degree)}
        return {i: picks[i] for i in sorted(picks) if picks[i]}
    members = a.k + a.guards
    g = ceil_div(members, a.degree)
    r, u = divmod(j - a.guards, g)
    if j < a.guards:
        support = range(a.k)
    elif a.construction == DISJOINT and r < g:
        support = disjoint_support(a.k, g, r, u)
    else:
        keys = draw(b"r", a.seed, r, members)
        support = sorted(sorted(range(members), key=lambda i: (keys[i], i))[u::g])
    if (j < a.guards if a.construction == GUARDED else g == 1) and a.k + j < field.q:
        return {i: field.inverse((a.k + j) ^ i) for i in support}
    if r == 0:
        return dict.fromkeys(support, 1)
    others = [1 + w % (field.q - 1) for w in draw(b"c", a.seed, j, len(support) - 1)]
    return dict(zip(support, [1, *others], strict=True))


def shard_digest(shard):
    digest = 0
    for frame in shard.frames.values():
        digest ^= int.from_bytes(frame.checksum, "big")
    return digest.to_bytes(16, "big")


def manifest_checksum(manifest):
    others = {key: value for key, value in manifest.items() if key != "checksum"}
    return blake3(json.dumps(others, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
