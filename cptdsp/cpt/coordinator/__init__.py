"""What the coordinator does, from the symbols that it hears to K and beyond."""
