"""Matrix product states: simulating and training shallow circuits with nothing of size 2^n."""
