"""Results as users hold them: the stored outcome, and what can be made of it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from queens_lite.bmfmc.records import Diagnostics
from queens_lite.common.codec import decode
from queens_lite.common.errors import InputError
from queens_lite.results.files import FORMAT
from queens_lite.results.types import Outcome
from queens_lite.store.paths import OutputFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Results(Outcome):
    diagnostics: dict[str, Diagnostics]

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by the names of their files."""
        from queens_lite.report.figures import draw_figures

        return {plot.name: plot.figure for plot in draw_figures(self)}


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that `run` left in this folder."""
    root = Path(folder).expanduser().absolute()
    path = OutputFolder(root).details
    if not path.is_file():
        raise InputError(
            f"{root} holds no results. Name the output folder of a study that has finished, "
            "such as results/NAME."
        )
    try:
        content = json.loads(path.read_text())
        if (version := content["format"]) <= FORMAT:
            results: Results = decode(Results, content | {"folder": root})
            return results
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the study again to write it.") from None
    raise InputError(f"{path} has format {version}, from a newer queens-lite. Upgrade to read it.")
