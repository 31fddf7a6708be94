"""`detect`: K in each slot of a capture or a pipe."""
