"""Shards and manifests, from bytes to records and back. No file access."""
