"""Processes, threads and files."""
