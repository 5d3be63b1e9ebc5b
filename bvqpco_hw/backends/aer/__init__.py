"""Noisy simulation with the noise model of Qiskit Aer."""
