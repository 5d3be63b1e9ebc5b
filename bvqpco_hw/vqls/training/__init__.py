"""Finding the angles of the solution, on a simulated state or from a device's counts."""
