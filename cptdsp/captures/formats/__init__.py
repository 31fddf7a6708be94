"""One module for each kind of capture file. Its `read` gives a `Recording`."""
