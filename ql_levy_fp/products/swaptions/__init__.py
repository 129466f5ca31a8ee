"""European and Bermudan swaptions."""
