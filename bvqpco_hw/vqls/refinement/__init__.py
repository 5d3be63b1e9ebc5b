"""Iterative refinement: measure the change, move the reference, and solve for what is left."""
