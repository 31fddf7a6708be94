"""The world between the radios: who is active, where they are, and their channels."""
