"""Design problems, their linear systems, the classical check and error bounds."""
