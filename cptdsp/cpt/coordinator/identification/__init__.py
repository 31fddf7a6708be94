"""Naming the active devices by their signatures: a detector a file, on the parts they share."""
