"""The one log of what went wrong. Events, counters, pictures and alerts are views of it."""
