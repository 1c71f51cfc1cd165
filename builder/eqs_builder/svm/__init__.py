"""Support vector machines on a quantum kernel."""
