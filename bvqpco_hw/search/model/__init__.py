"""The default engine: a Gaussian process of the outputs, and what a trial is expected to gain."""
