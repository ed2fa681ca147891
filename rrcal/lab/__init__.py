"""A link with known faults, a programme to send through it, and the demo that joins them to both agents."""
