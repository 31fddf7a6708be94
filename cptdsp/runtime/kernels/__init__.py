"""Compiling with numba: the decorators and their cache, vectors, and random numbers."""
