"""Channel: what the air and the radio do to a signal."""
