"""Tells receivers over HTTP when a link goes wrong, and when it is right again."""
