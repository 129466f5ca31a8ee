"""Market folders, trade files and model files."""
