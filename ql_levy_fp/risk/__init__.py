"""Sensitivities of a book to curve quotes, time, model parameters and calibration quotes."""
