"""What the devices, the air and the coordinator all handle: bursts and pilots."""
