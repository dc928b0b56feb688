"""The batch systems' commands, a module each."""
