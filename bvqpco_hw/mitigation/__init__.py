"""Error mitigation: readout correction, Pauli twirling and zero-noise extrapolation.

`mitigator.Mitigator.expand` turns a trial's requests into the circuits that run, and
`combination.combine` turns their counts back into one result for each request.
"""
