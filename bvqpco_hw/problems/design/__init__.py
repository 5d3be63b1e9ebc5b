"""Design variables, their constraints, and the arithmetic that files may use."""
