"""Algorithms on arrays: no I/O, no clock, no threads."""
