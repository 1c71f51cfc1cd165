"""Running circuits through Qiskit, which is imported only once a device is made."""
