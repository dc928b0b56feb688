"""Reading and validating study files."""

from queens_lite.study.definition import ModelDefinition, Study
from queens_lite.study.loading import StudySource, load_study

__all__ = ["ModelDefinition", "Study", "StudySource", "load_study"]
