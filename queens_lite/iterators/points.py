"""Runs at given points."""

from queens_lite.common.inputs import Inputs
from queens_lite.iterators.monte_carlo import SingleModelIterator
from queens_lite.plugins.iterator import StudyContext


class PointsIterator(SingleModelIterator):
    """Runs one model on the rows of `samples`, or once where all parameters are constants."""

    def sample(self, study: StudyContext) -> Inputs:
        return study.sample(None)
