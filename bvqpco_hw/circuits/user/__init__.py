"""Users' ansatzes: from a PennyLane function or a Qiskit circuit to stored gates."""
