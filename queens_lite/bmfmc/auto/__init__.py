"""`method: auto`. docs/method.md describes it."""
