"""The recipes that turn a training set into a surrogate."""
