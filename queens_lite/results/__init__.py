"""Result types, and writing and loading them."""
