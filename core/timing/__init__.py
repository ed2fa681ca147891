"""Arrival times, and the delays that are searched."""
