"""Turning inputs into outputs: from the store first, and through a scheduler for the rest."""
