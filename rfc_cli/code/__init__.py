"""The code: constructions, local groups and the planner. No I/O."""
