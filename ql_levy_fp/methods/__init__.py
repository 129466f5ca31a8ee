"""Numerical methods on plain arrays, free of QuantLib."""
