"""Streams: sources, sinks, arithmetic, and changes of type, rate and shape."""
