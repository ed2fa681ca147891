"""NTIA TR-08-433b, one module for each of its sections."""
