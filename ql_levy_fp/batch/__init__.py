"""Calibration from market folders: one day, or many."""
