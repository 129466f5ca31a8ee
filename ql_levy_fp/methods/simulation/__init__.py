"""Paths of the drivers, and prices from them."""
