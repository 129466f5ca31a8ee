"""Resolve a QuantLib instrument into arrays, price it, and attach to it."""
