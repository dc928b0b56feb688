"""What every part shares: types, errors, limits and wording."""
