"""Caps, floors and collars."""
