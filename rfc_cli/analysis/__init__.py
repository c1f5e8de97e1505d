"""Availability, simulation, bounds and the choice of parameters. Nothing here writes."""
