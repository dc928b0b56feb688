"""The fonts of the saved figures."""

from pathlib import Path

import matplotlib
from fontTools import subset  # type: ignore[import-untyped]
from matplotlib.font_manager import fontManager, get_font

from queens_lite.system.files import replacing

_FULL, _SMALL = "DejaVu Sans", "DejaVu Sans Subset"
_CHARACTERS = "".join(map(chr, range(32, 127))) + "\N{MINUS SIGN}…±°µ²³"


def families(text: str) -> list[str]:
    """The fonts that have all characters of `text`, as far as this machine has any.

    A PDF embeds the characters that it uses. Cutting them out of the whole font takes longer than
    drawing the figure, so a font with the usual ones is kept in Matplotlib's cache.
    """
    full = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    missing = {character for character in text if character.isprintable()} - set(_CHARACTERS)
    try:
        found = [_FULL] if missing else [_small_font(full)]
    except (OSError, RuntimeError):
        found = [_FULL]
    others = (
        (font.name, font.fname)
        for font in fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    )
    for name, path in [(_FULL, str(full)), *sorted(others)]:
        if missing and Path(path).exists():
            font = get_font(path)
            if covered := {c for c in missing if font.get_char_index(ord(c))}:
                missing -= covered
                found += [name] * (name not in found)
    return found


def _small_font(full: Path) -> str:
    path = Path(matplotlib.get_cachedir(), "queens-lite-sans-1.ttf")
    if not path.exists():
        options = subset.Options(layout_features=[], hinting=True, notdef_outline=True)
        options.drop_tables += ["FFTM", "MATH", "GPOS", "GSUB", "GDEF"]
        options.legacy_kern = options.glyph_names = True
        with subset.load_font(full, options) as font, replacing(path) as scratch:
            cutter = subset.Subsetter(options)
            cutter.populate(text=_CHARACTERS)
            cutter.subset(font)
            for record in font["name"].names:  # 1 is the family, and 2 the style
                record.string = {1: _SMALL, 2: "Regular"}.get(record.nameID, record.string)
            font.save(scratch)
    if all(font.name != _SMALL for font in fontManager.ttflist):
        fontManager.addfont(path)
    return _SMALL
