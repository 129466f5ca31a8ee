"""Options on sums of exponentials, by one contour integral for each exercise boundary."""
