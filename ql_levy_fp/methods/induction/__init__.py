"""Rights to exercise on several dates, by backward induction."""
