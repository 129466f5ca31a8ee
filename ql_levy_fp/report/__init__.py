"""A calibration as one HTML page."""
