"""Jobs in a device's queue: collecting them, cancelling them, and what they cost."""
