"""The built-in iterators."""
