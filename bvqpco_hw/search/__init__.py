"""The outer loop: Bayesian optimization over designs."""
