"""The pipeline and the operations on it. Nothing here prints."""
