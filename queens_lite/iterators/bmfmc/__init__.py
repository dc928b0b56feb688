"""The `bmfmc` iterator: its keys, its runs and its analysis."""
