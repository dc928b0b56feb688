import pytest

from queens_lite.plugins import Parser


@pytest.fixture
def parse(tmp_path):
    """Reads `out`, or the block's own `file`, after writing `text` there if any is given."""

    def parse(block, text=None, method="parse", folder=tmp_path):
        if text is not None:
            (folder / "out").write_text(text)
        options = {"file": "out", "type": "table"} | block
        return getattr(Parser.find(options.pop("type"), folder)(**options), method)(folder)

    return parse
