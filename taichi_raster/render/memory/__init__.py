"""What lives on the device, and for how long."""
