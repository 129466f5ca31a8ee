"""Caps, floors and collars."""

from .terms import CapTerms as CapTerms  # old spelling
