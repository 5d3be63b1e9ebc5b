"""Noiseless simulation with PennyLane."""
