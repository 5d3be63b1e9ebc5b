"""Sweeps over campaigns."""
