"""Readout correction and zero-noise extrapolation."""
