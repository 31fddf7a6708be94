"""What a user subclasses and declares: blocks, ports, parameters and tags."""
