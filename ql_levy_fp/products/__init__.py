"""Each product's QuantLib instrument, resolved into plain arrays."""
