"""`identify`: which devices are active, in a simulated cell or in a capture."""
