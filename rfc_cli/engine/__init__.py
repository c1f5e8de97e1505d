"""Threads, buffers and tasks. Nothing here knows where a block comes from."""
