"""What a calibration says: figures, warnings and events."""
