"""The `queens-lite` command."""

from queens_lite.cli.commands import main

__all__ = ["main"]
