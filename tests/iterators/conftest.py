import pytest

import queens_lite


@pytest.fixture
def run(tmp_path):
    """Runs a study of vectorised functions: BMFMC given `low`, and else Monte Carlo."""

    def run(parameters, high, low=None, iterator=None, costs=None, folder="out", **keys):
        functions = {"high": high} | ({"low": low} if low else {})
        models = {
            name: {"driver": {"type": "function", "function": function, "vectorized": True}}
            | ({"cost": costs[name]} if costs else {})
            | {"max_failed_fraction": keys.get("tolerated", 0.05)}
            for name, function in functions.items()
        }
        keys.pop("tolerated", None)
        kind = {"type": "monte_carlo", "model": "high"}
        if low:
            kind = {"type": "bmfmc", "low_fidelity": "low", "high_fidelity": "high"}
        study = {"parameters": parameters, "models": models, "iterator": kind | (iterator or {})}
        return queens_lite.run(study | {"report": False} | keys, tmp_path / folder)

    return run
