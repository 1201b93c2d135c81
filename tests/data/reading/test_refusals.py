"""Limits, and files that are damaged or are not what they claim to be."""

import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from ivsurv_core.data.reading import AmbiguousFileError, limits, read_table
from ivsurv_core.data.table import ReadOptions
from ivsurv_core.errors import ReadError

FRAME = pd.DataFrame(np.random.default_rng(0).random((301, 3)), columns=["a", "b", "c"])
WRITERS = {
    "csv.gz": lambda path: FRAME.to_csv(path, index=False),
    "zip": lambda path: FRAME.to_csv(path, index=False, compression=ZIPPED_CSV),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "dta": lambda path: FRAME.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "rds": lambda path: rdata.write_rds(path, FRAME, compression=None),
    "parquet": lambda path: FRAME.to_parquet(path),
}
ZIPPED_CSV = {"method": "zip", "archive_name": "data.csv"}


@pytest.fixture(scope="module", params=WRITERS)
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / f"data.{request.param}"
    WRITERS[request.param](path)
    return path


def test_a_truncated_file_is_refused(path):
    data = path.read_bytes()
    for size in range(len(data) // 2, len(data) // 2 + 160):
        if path.suffix == ".xpt" and size % 80 == 0:
            continue  # the format does not state its length
        with pytest.raises(ReadError, match="cut short"):
            read_table(data[:size], name=path.name)


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_ROWS", 300), ("MAX_COLUMNS", 2), ("MAX_CELLS", 900), ("MAX_FILE_BYTES", 100)],
)
def test_limits_hold_in_every_format(path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ReadError, match="limit"):
        read_table(path)


def test_a_table_at_the_limits_is_read(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 301)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    assert read_table(path).frame.shape == (301, 3)


def test_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    workbook = io.BytesIO()
    FRAME.to_excel(workbook)
    for data in (gzip.compress(b"1,2\n" * 300), workbook, FRAME.to_parquet()):
        with pytest.raises(ReadError, match="unpacks to more"):
            read_table(data)


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (b"", "a.csv", "empty"),
        (pickle.dumps(FRAME), "a.csv", "pickle"),
        (b"%PDF-1.7", "a.csv", "PDF"),
        (b"<!DOCTYPE html><html>", "a.xls", "web page"),
        (b'[{"a": 1, "b": 2}]', "a.txt", "JSON"),
        (bytes(range(256)), "a.csv", "neither text nor"),
        (b"version https://example\noid sha256\nsize\n", "a.dta", "name says Stata"),
        ("a,b\né,1\n2,é".encode()[:-1], "a.csv", "Line 3 is not valid"),
    ],
)
def test_says_what_a_file_is(data, name, message):
    with pytest.raises(ReadError, match=message):
        read_table(data, name=name)


def test_content_outranks_the_name():
    table = read_table(b"a\tb\n1\t2\n", name="export.xls")
    assert table.frame.shape == (1, 2)
    assert "says Excel, but its content was read as Text" in table.notes[0].sentence


def test_a_path_that_is_not_a_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ReadError, match="cannot be opened"):
            read_table(path)


def test_asks_which_file_of_an_archive():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("one.csv", "a,b\n1,2\n")
        archive.writestr("two.csv", "c,d\n3,4\n")
    with pytest.raises(AmbiguousFileError) as caught:
        read_table(file)
    assert list(caught.value.choices) == ["one.csv", "two.csv"]
    assert list(read_table(file, ReadOptions(sheet="two.csv")).frame) == ["c", "d"]
