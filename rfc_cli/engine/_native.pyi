def frames(
    kernel: str,
    action: int,
    memory: memoryview,
    stride: int,
    cell: int,
    count: int,
    first: int,
    filled: int,
    archive_id: bytes,
    jobs: bytes,
    /,
) -> tuple[bytes, int]: ...
def new_slices(kernel: str, count: int, length: int, size: int, /) -> object: ...
def add_to_slices(
    slices: object, first: int, stop: int, memory: memoryview, stride: int, length: int, /
) -> None: ...
def finish_slices(slices: object, /) -> bytes: ...
def will_need(fd: int, offset: int, length: int, /) -> None: ...
def reserve(fd: int, size: int, /) -> bool: ...
