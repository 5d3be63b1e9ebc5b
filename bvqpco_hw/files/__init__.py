"""From bytes to text, tables, matrices and vectors. Knows nothing of problems."""
