"""Stored video, read from start to end."""
