"""Finite fields: tables, linear algebra, the C kernel and its NumPy twin."""
