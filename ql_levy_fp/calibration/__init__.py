"""Helpers, objectives and fits."""
