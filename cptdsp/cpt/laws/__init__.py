"""The probability laws that schemes, detectors and the theory are built from; no blocks."""
