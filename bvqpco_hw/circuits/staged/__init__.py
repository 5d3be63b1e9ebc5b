"""The multigrid ansatz: a circuit that takes in one qubit at a time."""
