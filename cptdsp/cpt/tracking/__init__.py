"""Bursty traffic, the detector that follows it from slot to slot, and retuning ξ."""
