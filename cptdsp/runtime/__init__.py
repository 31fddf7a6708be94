"""Blocks, ports, tags, wiring and the scheduler. Nothing here knows any DSP."""
