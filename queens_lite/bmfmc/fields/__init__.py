"""BMFMC for outputs that are curves or fields."""
