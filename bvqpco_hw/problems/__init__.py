"""Design problems, their linear systems and the classical check."""
