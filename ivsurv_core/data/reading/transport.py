"""The data sets of a SAS transport file, which has no index and does not state their lengths."""

import re
from itertools import pairwise

from ivsurv_core.errors import ReadError

_RECORD = 80
_LIBRARY_HEADER = 3 * _RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMBER  |MEMBV8  |LIBRARY |LIBV8   )HEADER RECORD!{7}")


def data_sets(data: bytes) -> dict[str, bytes]:
    """Each data set by its name, as a transport file of its own."""
    if len(data) % _RECORD:
        raise ReadError("The file is cut short. Download it again, or save it again.")
    headers = [
        (match.start(), match[1].strip())
        for match in _HEADER.finditer(data)
        if match.start() % _RECORD == 0
    ]
    found: dict[str, bytes] = {}
    library = b""
    for (start, kind), (end, _) in pairwise([*headers, (len(data), b"")]):
        if kind.startswith(b"LIB"):  # a second one, where whole files were joined
            library = data[start : start + _LIBRARY_HEADER]
            continue
        name_at, length = start + 2 * _RECORD + 8, 8 if kind == b"MEMBER" else 32
        name = data[name_at : name_at + length].decode("latin-1").strip(" \0")
        if not name or name in found:
            name = f"{name} ({len(found) + 1})".strip()
        found[name] = library + data[start:end]
    if not found:
        raise ReadError("The file is cut short, or holds no data set. Save it again.")
    return found
