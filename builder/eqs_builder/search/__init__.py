"""The search for the cheapest surrogate that is as good as its teacher. `policy` is the loop."""
