"""report.html: one file, with no script and nothing to fetch."""

import base64
import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib
import yaml
from matplotlib.figure import Figure

from queens_lite.common.text import duration
from queens_lite.report.figures import MOST_OUTPUTS, draw_figures, percent
from queens_lite.report.style import Plot, panels
from queens_lite.results.statistics_table import statistic_rows
from queens_lite.results.types import Outcome
from queens_lite.store.paths import OutputFolder
from queens_lite.system.files import replacing

_DOTS_PER_INCH = 200
_EMBEDDED_BYTES = 4_000_000
_STUDY_CHARACTERS = 30_000


@dataclass(frozen=True)
class _Picture:
    name: str
    caption: str
    output: str | None
    section: str
    data: str


def write_report(results: Outcome) -> Path:
    output = OutputFolder(results.folder)
    output.remove_report()
    with warnings.catch_warnings(action="ignore"):  # Glyphs that the font lacks, flat axes.
        pictures = [_save(plot, output.figures) for plot in draw_figures(results)]
    # With many outputs, densities are the last to give way to the page's size.
    embedded, size = set(), 0
    for picture in sorted(pictures, key=lambda p: not p.name.endswith("-density")):
        if (size := size + len(picture.data)) <= _EMBEDDED_BYTES:
            embedded.add(picture.name)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"duration": duration, "percent": percent, "rows": statistic_rows}
    study = yaml.safe_dump(
        results.provenance["study"], sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    page = environment.get_template("page.html.j2").render(
        results=results,
        table=results._overview.first_rows,
        pictures=pictures,
        embedded=embedded,
        most_outputs=MOST_OUTPUTS,
        study=study[:_STUDY_CHARACTERS],
    )
    with replacing(output.report) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return output.report


def warm_up() -> None:
    """Loads the fonts and back ends, so that the report takes less time."""
    figure, _ = panels()
    figure.set_layout_engine(None)
    figure.savefig(io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    _save_pdf(figure, io.BytesIO())


def _save_pdf(figure: Figure, target: Path | io.BytesIO) -> None:
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(target, format="pdf", metadata={"CreationDate": None})


def _save(plot: Plot, folder: Path) -> _Picture:
    folder.mkdir(exist_ok=True)
    png = folder / f"{plot.name}.png"
    plot.figure.savefig(png, dpi=_DOTS_PER_INCH)
    plot.figure.set_layout_engine(None)  # It is laid out now, and that is half of the work.
    _save_pdf(plot.figure, folder / f"{plot.name}.pdf")
    data = base64.b64encode(png.read_bytes()).decode()
    return _Picture(plot.name, plot.caption, plot.output, plot.section, data)
