"""Drivers and volatility structures: immutable, picklable and free of QuantLib."""
