"""A user's formulas, read as data."""
