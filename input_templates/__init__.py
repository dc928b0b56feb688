"""Input templates for the solvers that have a driver of their own."""
