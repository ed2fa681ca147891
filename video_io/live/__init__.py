"""Any input as pictures that arrive in real time."""
