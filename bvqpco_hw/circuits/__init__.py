"""Circuit templates, the ansatz, state preparation and decompositions into unitaries."""
