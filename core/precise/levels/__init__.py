"""Gain and offset, from sampled frames."""
