"""Callable and puttable bonds, fixed-rate and zero-coupon."""
