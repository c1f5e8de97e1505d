"""Keeping a protected folder: catching up with its changes, checking it, and mending it."""
