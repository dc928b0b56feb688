import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "bending_wall"
sys.path.append(str(EXAMPLE / "solver"))


@pytest.fixture
def example():
    return EXAMPLE
