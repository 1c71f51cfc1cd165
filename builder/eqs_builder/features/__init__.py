"""From labelled rows of numbers to a data set with an encoder."""
