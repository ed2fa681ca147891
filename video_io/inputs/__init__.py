"""Naming an input, its options and limits, and opening it."""
