"""Correlation, least squares and undoing a link, which several methods share."""
