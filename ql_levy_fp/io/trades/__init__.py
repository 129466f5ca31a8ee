"""Trade files."""
