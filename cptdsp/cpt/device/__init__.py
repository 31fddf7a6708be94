"""What a device does, from hearing the downlink to sending its burst."""
