"""A PDE on a box, from its expressions to a linear system on axes."""
