"""Whether a file still has its mtime, when a copy may have rounded it."""

# In nanoseconds. NTFS keeps 100, some tools a micro- or millisecond, exFAT 10 ms, tar a second,
# and FAT and zip two.
_TICKS = (10**3, 10**6, 10**7, 10**9, 2 * 10**9)


def same_mtime(recorded: int, found: int) -> bool:
    """A rounded time is a whole number of ticks, and less than one tick from the recorded one."""
    gap = abs(found - recorded)
    return gap < _TICKS[0] or any(found % tick == 0 and gap < tick for tick in _TICKS)
