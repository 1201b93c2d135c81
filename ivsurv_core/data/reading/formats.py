"""Which format a file is in, told from its content."""

import re
from pathlib import PurePath

from ivsurv_core.data.reading.unpacking import open_archive
from ivsurv_core.errors import ReadError

_EXTENSIONS_OF = {
    "Text": ("csv", "tsv", "tab", "txt", "dat", "psv"),
    "Excel": ("xlsx", "xlsm", "xlsb", "xls"),
    "OpenDocument": ("ods",),
    "Stata": ("dta",),
    "SPSS": ("sav", "zsav"),
    "SPSS portable": ("por",),
    "SAS": ("sas7bdat",),
    "SAS transport": ("xpt",),
    "RDS": ("rds",),
    "RData": ("rdata", "rda"),
    "Parquet": ("parquet", "pq"),
}
DATA_EXTENSIONS = tuple(extension for group in _EXTENSIONS_OF.values() for extension in group)
EXTENSIONS = (*DATA_EXTENSIONS, "gz", "bz2", "xz", "zip")

_SIGNATURES = {
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "RData": rb"RD[XAB][23]\r?\n",
    "RDS": rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n",
    "Parquet": rb"PAR1[\x00\x15]",
}
_NOT_READ = {
    "a Python pickle, which is never opened because it can run code": rb"\x80[\2-\5][\x95c(\]}]",
    "a PDF document": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|\?xml|html|table)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
    "a SAS CPORT file, which only SAS can open": rb"\*\*COMPRESSED\*\*",
}
SAVE_AS = "Save the data as CSV, Excel, Stata, SPSS, SAS, R or Parquet."


def format_of(data: bytes) -> str:
    """A key of `_EXTENSIONS_OF`, or "Zip" for an archive that is not a workbook."""
    if not data or data.isspace():
        raise ReadError("The file is empty.")
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        names = open_archive(data).namelist()
        if any(name.lower().startswith("xl/workbook") for name in names):
            return "Excel"
        return "OpenDocument" if "content.xml" in names else "Zip"
    for name, signature in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return name
    for description, signature in _NOT_READ.items():
        if re.match(signature, data):
            raise ReadError(f"The file is {description}. {SAVE_AS}")
    return "Text"


def format_named_by(name: str) -> str | None:
    """The format that a file's name promises."""
    extension = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix[1:]
    return next((key for key, group in _EXTENSIONS_OF.items() if extension in group), None)
