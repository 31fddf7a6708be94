"""The framed, pulse-shaped waveform that carries CPT slots over a real radio path."""
