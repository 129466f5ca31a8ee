"""Conventions, bootstrapping and stripping, all through QuantLib."""
