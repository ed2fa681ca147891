"""Delay, geometry and levels of a video link."""
