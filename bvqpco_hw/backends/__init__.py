"""Devices behind one queue-like contract."""
