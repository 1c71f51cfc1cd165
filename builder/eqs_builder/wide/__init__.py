"""From a machine's observables to circuits without a 2ⁿ vector: one staircase an eigenvector."""
