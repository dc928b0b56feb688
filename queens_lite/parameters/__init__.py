"""Distributions, random fields, and drawing samples of them."""
