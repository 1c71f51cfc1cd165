import os

# Tests and benchmarks are about the tuned route. tests/jit turns the head start on again.
os.environ.setdefault("EQS_COMPILE", "first")
