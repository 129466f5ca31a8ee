"""Options on sums of terms that load on two independent factors."""
