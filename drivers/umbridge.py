"""The `umbridge` driver: a model served over HTTP by UM-Bridge."""

import importlib.util
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from queens_lite.common.errors import RunFailed
from queens_lite.common.text import listed, suggestion
from queens_lite.plugins.driver import Driver, Run
from queens_lite.plugins.options import Text, TextList, refuse


class UmbridgeDriver(Driver):
    """Evaluates a model on a UM-Bridge server."""

    url: Text = Field(pattern=r"^https?://")
    model: Text = "forward"
    inputs: list[TextList] = Field(min_length=1)
    """For each of the model's input vectors, the inputs that fill it, in order."""
    outputs: TextList = Field(["y"], min_length=1)
    """A name for each number of the model's output vectors, in order."""
    config: dict[str, Any] = {}
    version: Text = ""
    """Change it when the served model changes, which the protocol cannot show."""

    def model_post_init(self, _context: Any) -> None:
        if not importlib.util.find_spec("umbridge"):
            raise refuse("type", "this driver needs the umbridge package: pip install umbridge.")

    def fingerprint(self) -> dict[str, str]:
        # A server that moves to another node still serves the same model.
        return {
            part: value for part, value in super().fingerprint().items() if part != "option url"
        }

    @cached_property
    def _server(self) -> Any:
        import umbridge

        return umbridge.HTTPModel(self.url.rstrip("/"), self.model)

    def _vectors(self, run: Run) -> list[list[float]]:
        for name in (name for vector in self.inputs for name in vector):
            if name not in run.inputs:
                raise RunFailed(f"there is no input '{name}'. {suggestion(name, run.inputs)}")
        return [
            np.hstack([run.inputs[name] for name in vector]).astype(float).tolist()
            for vector in self.inputs
        ]

    def prepare(self, run: Run) -> None:
        self._vectors(run)

    def run(self, run: Run) -> dict[str, float]:
        vectors = self._vectors(run)
        try:
            values = [value for vector in self._server(vectors, self.config) for value in vector]
        except OSError as error:
            raise RunFailed(f"no UM-Bridge server answers at {self.url}: {error}") from error
        except Exception as error:
            raise RunFailed(f"the UM-Bridge server at {self.url} says: {error}") from error
        if len(values) != len(self.outputs):
            raise RunFailed(f"the model gave {len(values)} numbers for {listed(self.outputs)}")
        return dict(zip(self.outputs, values, strict=True))
