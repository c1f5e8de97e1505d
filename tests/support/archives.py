"""Making, inspecting and damaging archives on disk, with no help from the package."""

import json
import os
import random
import shutil
import stat
import struct
import subprocess
from pathlib import Path
from unittest import mock

from blake3 import blake3
from xxhash import xxh3_128_digest

from tests.support.command import need, rfc

PACKERS = {
    "cat": "cat {0}/*.shard > all",
    "tar": "tar -cf all {0}",
    "zip": "zip -q0r - {0} | cat > all",
}
LIKE_A_FRAME_HEAD = struct.pack("<6sHII", b"marker", 1, 7, 100)
"""An archive's id, which its headers and trailers hold. Chance gives one like it now and then."""


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def next_id(archive_id):
    """Within this context, an archive that this process makes gets that id."""
    urandom = os.urandom
    return mock.patch("os.urandom", lambda size: archive_id if size == 16 else urandom(size))


def make(data, *options, name="f", command="encode"):
    """Encode the bytes as a file in the working folder, and return the archive's folder."""
    Path(name).write_bytes(data)
    rfc(command, name, *options)
    return Path(f"{name}.rfc")


def pack(archive, how="cat"):
    need(how)
    subprocess.run(PACKERS[how].format(archive), shell=True, check=True)
    shutil.rmtree(archive)
    return Path("all")


def decoded(*sources):
    return rfc("decode", *sources, "-o", "-").data


def shard(folder, index):
    (path,) = Path(folder).glob(f"{index:05}.*shard")
    return path


def lose(folder, indexes):
    for index in indexes:
        shard(folder, index).unlink()


def manifest(folder):
    return json.loads((Path(folder) / "manifest.json").read_bytes())


def supports(folder):
    return {parity["index"]: parity["support"] for parity in manifest(folder)["parities"]}


def covering(folder, index):
    return [parity for parity, support in supports(folder).items() if index in support]


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def plain_files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def tree(root):
    """All that a restored folder has to bring back."""
    found, linked = {}, {}
    for path in sorted([Path(root), *Path(root).rglob("*")]):
        status, name = path.lstat(), str(path.relative_to(root))
        if stat.S_ISREG(status.st_mode):
            content = (blake3(path.read_bytes()).digest(), linked.setdefault(status.st_ino, name))
        else:
            content = os.readlink(path) if path.is_symlink() else None
        found[name] = (status.st_mode, status.st_mtime_ns, content)
    return found


def overwrite(path, offset, data):
    """As rot does it: the mtime stays."""
    before = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def flip(path, offset):
    overwrite(path, offset, bytes([Path(path).read_bytes()[offset] ^ 0xFF]))


def layout(data):
    """The ranges of an undamaged shard's header, frames and trailer."""
    header = struct.unpack_from("<I", data, 10)[0]
    end = len(data) - struct.unpack_from("<I", data, len(data) - 20)[0]
    width, k = data[30] // 8, struct.unpack_from("<H", data, 34)[0]
    frames, at = [], header
    while at < end:
        index, _, filled = struct.unpack_from("<HII", data, at + 6)
        length = -(-filled // (k * width)) * width
        if index >= k:
            length += 16
        size = 32 + (16 * k if index == 0xFFFF else length)
        frames.append(slice(at, at + size))
        at += size
    return slice(0, header), frames, slice(end, len(data))


def frames(path):
    return layout(Path(path).read_bytes())[1]


def spoil(folder, index, stripe=0):
    path = shard(folder, index)
    flip(path, frames(path)[stripe].start + 16)


def resealed(record):
    return bytes(record[:-16]) + xxh3_128_digest(bytes(record[:-16]))


def rewrite_records(path, offset, value):
    """Change a field in the header and the trailer, and give both valid checksums."""
    data = bytearray(Path(path).read_bytes())
    header, _, trailer = layout(data)
    for part in (header, trailer):
        data[part.start + offset : part.start + offset + len(value)] = value
        data[part] = resealed(data[part])
    Path(path).write_bytes(data)


def save_manifest(folder, content):
    """With a valid checksum, whatever it says."""
    content = {key: value for key, value in content.items() if key != "checksum"}
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":")).encode()
    content["checksum"] = blake3(canonical).hexdigest()
    (Path(folder) / "manifest.json").write_text(json.dumps(content))


def miscompute(folder, index, stripe=0, recorded=True):
    """Make a block wrong before it is checksummed. `recorded` also updates the digests."""
    path = shard(folder, index)
    data = bytearray(path.read_bytes())
    _, parts, trailer = layout(data)
    frame = parts[stripe]
    data[frame.start + 16] ^= 1
    key = int.from_bytes(data[22:30], "little")
    checksum = xxh3_128_digest(bytes(data[frame][:-16]), key)
    change = int.from_bytes(checksum) ^ int.from_bytes(data[frame][-16:])
    data[frame.stop - 16 : frame.stop] = checksum
    if recorded:
        content = manifest(folder)
        old = int(content["digests"][index], 16)
        content["digests"][index] = f"{old ^ change:032x}"
        save_manifest(folder, content)
        data[trailer] = resealed(
            data[trailer].replace(old.to_bytes(16), (old ^ change).to_bytes(16))
        )
    path.write_bytes(data)
