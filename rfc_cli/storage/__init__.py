"""Places that hold files: list, ranged read, atomic publish."""
