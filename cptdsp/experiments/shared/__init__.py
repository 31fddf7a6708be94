"""What several commands use: where samples come from and go, their notes, and slot tables."""
