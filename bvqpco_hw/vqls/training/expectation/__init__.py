"""Training from expectation values alone: `vqls.tomography = false`."""
