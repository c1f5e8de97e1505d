"""A folder protected in place: its catalogue, its segments, and what has changed in it."""
