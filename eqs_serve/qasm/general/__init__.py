"""The general reader: the whole grammar in plain Python, and the source of every error."""
