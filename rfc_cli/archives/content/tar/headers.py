"""PAX tar headers, written and read. `tarfile` takes ten times as long as a small file does."""

import struct
from collections.abc import Callable, Mapping
from decimal import Decimal, DecimalException
from functools import lru_cache
from typing import NamedTuple
from zlib import adler32

BLOCK = 512
END = bytes(2 * BLOCK)
REGULAR, HARD_LINK, SYMBOLIC_LINK, DIRECTORY = b"0", b"1", b"2", b"5"
_FIELDS = struct.Struct("100s8s8s8s12s12s8sc100s8s32s32s16x155s12x")
_LARGEST_ID, _LARGEST_NUMBER = 8**7 - 1, 8**11 - 1
_WIDTHS = (8, 8, 8, 12, 12)  # of the fields for the mode, owner, group, size and mtime
_MOST_RECORDS = 16 << 20
_LONG_NAMES = {b"L": b"path", b"K": b"linkpath"}
_ZEROS = bytes(BLOCK)


class Member(NamedTuple):
    name: bytes
    kind: bytes
    mode: int
    size: int
    mtime_ns: int
    target: bytes = b""
    start: int = 0
    """Where in the tar its headers begin."""
    offset: int = 0
    """Where its contents do. Once a hard link is resolved, this and the size are its target's."""
    uid: int = 0
    gid: int = 0
    records: Mapping[bytes, bytes] | None = None
    """Its PAX records."""


class NotTarError(ValueError):
    pass


def padding(size: int) -> int:
    return -size % BLOCK


def pack_headers(member: Member) -> bytes:
    name, kind, mode, size, mtime_ns, target, _, _, uid, gid, extra = member
    if kind == DIRECTORY:
        name += b"/"
    seconds, fraction = divmod(abs(mtime_ns), 10**9)
    records = b""
    if len(name) > 100 or len(target) > 100 or not (name.isascii() and target.isascii()):
        records = _name_records(name, target)
        name, target = (
            text.decode("ascii", "replace").encode("ascii", "replace") for text in (name, target)
        )
    if fraction or not 0 <= mtime_ns // 10**9 <= _LARGEST_NUMBER:
        sign = b"-" if mtime_ns < 0 else b""
        records += _record(b"mtime", b"%s%d.%09d" % (sign, seconds, fraction))
    if extra or size > _LARGEST_NUMBER or max(uid, gid) > _LARGEST_ID:
        numbers = {b"size": size, b"uid": uid, b"gid": gid}
        more = {**{key: b"%d" % number for key, number in numbers.items()}, **(extra or {})}
        records += b"".join(_record(key, value) for key, value in more.items())
    own = _header(name, kind, (mode, uid, gid, size, mtime_ns // 10**9), target)
    if not records:
        return own
    return b"".join((_pax_header(len(records)), records, _ZEROS[: padding(len(records))], own))


def _name_records(name: bytes, target: bytes) -> bytes:
    records = _record(b"path", name) + (_record(b"linkpath", target) if target else b"")
    try:
        records.decode()
    except UnicodeDecodeError:
        return _record(b"hdrcharset", b"BINARY") + records
    return records


def _record(key: bytes, value: bytes) -> bytes:
    """It starts with its own length, digits included."""
    size = len(key) + len(value) + 3
    size += len(str(size + len(str(size))))
    return b"%d %s=%s\n" % (size, key, value)


@lru_cache(maxsize=256)
def _pax_header(size: int) -> bytes:
    return _header(b"././@PaxHeader", b"x", (0, 0, 0, size, 0), b"")


def _header(
    name: bytes, kind: bytes, numbers: tuple[int, int, int, int, int], target: bytes
) -> bytes:
    """The numbers are the mode, owner, group, size and mtime."""
    fields = b"%07o\0%07o\0%07o\0%011o\0%011o\0" % numbers
    if len(fields) > sum(_WIDTHS) or numbers[-1] < 0:
        fields = b"".join(map(_field, numbers, _WIDTHS))
    first = name[:100].ljust(100, b"\0") + fields
    last = kind + target[:100].ljust(100, b"\0") + b"ustar\x0000"
    # Adler-32 sums bytes faster than Python can. With names in ASCII the sum is below its modulus.
    total = (adler32(first + last) & 0xFFFF) - 1 + 8 * ord(" ")
    return b"%s%06o\0 %s%s" % (first, total, last, _ZEROS[:247])


def _field(number: int, width: int) -> bytes:
    """What octal cannot hold is in GNU's binary form, since busybox passes over PAX's numbers."""
    if 0 <= number < 8 ** (width - 1):
        return b"%0*o\0" % (width - 1, number)
    if number < 0:
        return number.to_bytes(width, signed=True)
    return b"\x80" + number.to_bytes(width - 1)


def has_our_form(header: bytes) -> bool:
    """No release has put the names of owners there, as other programs do."""
    return header[257:] == b"ustar\x0000" + _ZEROS[:247]


def is_header(block: bytes) -> bool:
    if len(block) < BLOCK or block[257:262] != b"ustar":
        return False
    stated = block[148:156]
    try:
        total = _number(stated)
    except ValueError:
        return False
    return (total + sum(stated) - 8 * ord(" ") + 1) % 65521 == adler32(block) & 0xFFFF


def read_member(read: Callable[[int], bytes], start: int) -> Member | None:
    """The next one, from a stream that is at `start`. None at the tar's end. Raises NotTarError."""
    try:
        return _read_member(read, start)
    except (ValueError, OverflowError, DecimalException) as error:
        raise NotTarError(str(error)[:80]) from error


def _read_member(read: Callable[[int], bytes], start: int) -> Member | None:
    offset, records = start, dict[bytes, bytes]()
    while (block := read(BLOCK)) != _ZEROS:
        if not is_header(block):
            raise ValueError("a header is damaged or cut short")
        offset, kind, size = offset + BLOCK, block[156:157], _number(block[124:136])
        if kind not in b"xgLK":
            return _member(block, records, start, offset)
        if not 0 <= size <= _MOST_RECORDS - (offset - start):
            raise ValueError("a header is too large")
        body = read(size + padding(size))[:size]
        offset += size + padding(size)
        if kind == b"x":
            _parse_records(body, records)
        elif kind != b"g":
            records[_LONG_NAMES[kind]] = body.rstrip(b"\0")
    return None


def _member(block: bytes, records: dict[bytes, bytes], start: int, offset: int) -> Member:
    name, mode, uid, gid, size, mtime, _, kind, target, magic, user, group, prefix = _FIELDS.unpack(
        block
    )
    name = name.partition(b"\0")[0]
    if prefix[0] and magic == b"ustar\x0000":
        name = prefix.partition(b"\0")[0] + b"/" + name
    kind, time = REGULAR if kind in b"\x007" else kind, records.get(b"mtime")
    size = 0 if kind != REGULAR else int(records[b"size"]) if b"size" in records else _number(size)
    name, target = records.get(b"path", name), records.get(b"linkpath", target.partition(b"\0")[0])
    if size < 0 or 0 in name or 0 in target or b"GNU.sparse.major" in records:
        raise ValueError("a name or size is impossible")
    if user[0] or group[0]:
        records = {b"uname": user.rstrip(b"\0"), b"gname": group.rstrip(b"\0")} | records
    mtime_ns = _number(mtime) * 10**9 if time is None else _nanoseconds(time)
    owner = int(records.get(b"uid", 0)) or _number(uid), int(records.get(b"gid", 0)) or _number(gid)
    where = (target, start, offset, *owner, records)
    return Member(name.rstrip(b"/"), kind, _number(mode) & 0o7777, size, mtime_ns, *where)


def _parse_records(body: bytes, records: dict[bytes, bytes]) -> None:
    at = 0
    while at < len(body):
        space = body.index(b" ", at)
        end = at + int(body[at:space])
        if not space < end <= len(body):
            raise ValueError("a PAX record has a wrong length")
        key, _, value = body[space + 1 : end - 1].partition(b"=")
        records[key], at = value, end


def _nanoseconds(text: bytes) -> int:
    if text[-10:-9] == b"." and len(text) < 32:
        return int(text.replace(b".", b""))
    if abs(seconds := Decimal(text.decode())) > 2**63:
        raise ValueError("a time is impossible")
    return int(seconds.scaleb(9))


def _number(field: bytes) -> int:
    if field[0] & 0x80:  # GNU's form for what octal cannot hold
        return int.from_bytes(field if field[0] == 0xFF else field[1:], signed=field[0] == 0xFF)
    return int(field.rstrip(b"\0 ") or b"0", 8)
