"""Text that any file format can hold."""

import re

# XML, and so SVG and Word, has no way to write these.
UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def writable(text: object) -> str:
    return UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", str(text))


def printable(text: object) -> str:
    """Writable, and on one line."""
    return re.sub(r"[\t\r\n]+", " ", writable(text))
