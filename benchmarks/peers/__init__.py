"""eqs-serve beside its peers, on one thread. Libraries read these settings when they load."""

import os

for _name in ("OMP", "OPENBLAS", "QULACS", "RAYON"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"
