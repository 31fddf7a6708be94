"""Reading and writing SDR captures."""
