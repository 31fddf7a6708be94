"""Bursts: finding them in a stream, and handing their frames to the script."""
