"""Circuits of general two-qubit gates: running them, growing them by AQCE, and writing them."""
