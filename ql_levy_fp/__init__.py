"""The multiple-curve Lévy forward price model for QuantLib."""
