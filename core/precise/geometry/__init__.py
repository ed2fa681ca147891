"""Shift, scale and valid region, from sampled frames."""
