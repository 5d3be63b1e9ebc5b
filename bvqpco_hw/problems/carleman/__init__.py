"""Quadratic ODE systems, made linear by Carleman's method."""
