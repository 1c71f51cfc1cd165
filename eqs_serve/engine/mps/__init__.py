"""The matrix product state simulator, for wide circuits with little entanglement."""
