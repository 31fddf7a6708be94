"""Digital: from bits to symbols and back, and the loops that keep a receiver in step."""
