"""Plain text for the terminal."""

import logging
import re
import sys

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Solver logs and names can hold escape sequences, which a terminal would obey."""
    encoding = sys.stdout.encoding or "utf-8"
    return _CONTROL_CHARACTERS.sub("?", text).encode(encoding, "replace").decode(encoding)


def say(text: str) -> None:
    print(printable(text), flush=True)


def error(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # `sys.stderr` is looked up each time, because progress bars redirect it.
        error(self.format(record))


def show_log(debug: bool) -> None:
    logger = logging.getLogger("queens_lite")
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
