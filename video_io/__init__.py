"""Any video in, timed planes out; and encoding."""
