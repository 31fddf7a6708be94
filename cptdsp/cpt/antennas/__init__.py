"""Blocks and theory for a coordinator with several antennas."""
