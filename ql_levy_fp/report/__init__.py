"""A calibration, or a book's risk, as one HTML page."""
