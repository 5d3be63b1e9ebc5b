"""PDE-constrained design optimization on quantum computers."""
