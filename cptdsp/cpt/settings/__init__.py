"""A scenario's fields as plain, checked data, and the files that hold them."""
