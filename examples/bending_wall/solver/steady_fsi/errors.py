"""The two ways in which a run ends badly."""


class InputError(Exception):
    """The input file is malformed or asks for something that this solver cannot do."""


class SolveError(Exception):
    """A cell inverted or an iteration did not converge."""
