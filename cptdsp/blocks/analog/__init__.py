"""Analogue: tones and noise, gain control, and modulation by frequency or amplitude."""
