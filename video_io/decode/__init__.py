"""Packets into timed pictures. Files and live inputs share it."""
