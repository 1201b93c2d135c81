"""One simulated trial, saved in every format and form, gives the same table and estimates."""

import bz2
import csv
import gzip
import hashlib
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import ivsurv_core as iv
from ivsurv_core.data.reading import read_table


def simulated_trial(size=120):
    generator = np.random.default_rng(7)
    assigned = generator.integers(0, 2, size)
    treated = assigned * (generator.random(size) < 0.8)
    duration = generator.exponential(700 * (1 + treated))
    follow_up = generator.uniform(1500, 6000, size)
    age = generator.normal(50, 10, size).round(1)
    return pd.DataFrame(
        {
            "days": np.minimum(duration, follow_up).round(2),
            "died": (duration <= follow_up).astype(int),
            "treated": treated,
            "assigned": assigned,
            "age": np.where(np.arange(size) % 17 == 3, np.nan, age),
            "site": generator.choice(["Zürich", "None", "Köln, Süd"], size),
            "income": generator.integers(500, 2_000_000, size),
        }
    ).astype({"site": object})


TRIAL = simulated_trial()


def text(delimiter=",", decimal=".", thousands="", missing="", pad="", frame=TRIAL, **settings):
    def spelt(cell):
        if isinstance(cell, str):
            return cell
        marks = str.maketrans({",": thousands, ".": decimal})
        return missing if np.isnan(cell) else f"{cell:,}".translate(marks)

    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n", **settings)
    for row in [frame.columns, *frame.itertuples(index=False)]:
        writer.writerow(pad + spelt(cell) + pad for cell in row)
    return file.getvalue()


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
        archive.writestr(f"__MACOSX/._{name}", b"\0\5")
    return file.getvalue()


PLAIN, EUROPEAN = text(), text(";", ",", ".")
SUMS = f"{TRIAL.days.sum():.2f},{TRIAL.died.sum()},{TRIAL.treated.sum()},,,,\n"
TEXT_FORMS = {
    "plain": PLAIN,
    "tabs": text("\t"),
    "pipes": text("|"),
    "spaces": text(" ", missing="NA"),
    "semicolons": text(";"),
    "declared delimiter": "sep=:\n" + text(":"),
    "decimal commas": text(";", ","),
    "quoted decimal commas": text(",", ","),
    "thousands by comma": text(thousands=","),
    "thousands by point": EUROPEAN,
    "thousands by space": text(";", ",", "\u202f"),
    "thousands by apostrophe": text(";", ".", "'"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "spaces before quotes": text("|", quoting=csv.QUOTE_ALL).replace("|", ", "),
    "stray spaces": text(pad=" \xa0"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "titles": "Trial, wave 2\nExported,2024-03-01\n\n" + PLAIN,
    "padded title": "Studie;;;;;;\n;;;;;;\n" + EUROPEAN,
    "comments": "# one, two, three, four, five, six, seven, eight\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,,\n"),
    "blank columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "totals": PLAIN + "Total,90,40,60,,,\n",
    "unlabelled totals": PLAIN + SUMS,
    "notes": PLAIN + "\nSource: simulated, 2024\nAges are in years\n",
    "decomposed accents": PLAIN.replace("ü", "u\u0308"),
    **{f"missing as {code}": text(missing=code) for code in ("NA", "N/A", ".", "#N/A", ".a")},
}
FORMS = {
    **{name: content.encode() for name, content in TEXT_FORMS.items()},
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "German Excel": f"Übersicht\n{EUROPEAN}".replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped("trial.csv", PLAIN),
}
WRITERS = {
    "trial.xlsx": lambda path: TRIAL.to_excel(path, index=False),
    "offset.xlsx": lambda path: TRIAL.to_excel(path, index=False, startrow=3, startcol=2),
    "trial.ods": lambda path: TRIAL.to_excel(path, index=False),
    "trial.dta": lambda path: TRIAL.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: TRIAL.to_stata(path, write_index=False, version=114),
    "trial.sav": lambda path: pyreadstat.write_sav(TRIAL, path),
    "trial.zsav": lambda path: pyreadstat.write_sav(TRIAL, path, compress=True),
    "trial.xpt": lambda path: pyreadstat.write_xport(TRIAL, path),
    "trial.rds": lambda path: rdata.write_rds(path, TRIAL),
    "ascii.rds": lambda path: rdata.write_rds(path, TRIAL, file_format="ascii", compression=None),
    "trial.RData": lambda path: rdata.write_rda(path, {"trial": TRIAL}, compression="xz"),
    "trial.parquet": lambda path: TRIAL.to_parquet(path),
}


@pytest.fixture(scope="module", params=[*FORMS, *WRITERS])
def saved(request, tmp_path_factory):
    if request.param in FORMS:
        return FORMS[request.param]
    path = tmp_path_factory.mktemp("saved") / request.param
    WRITERS[request.param](path)
    return path.read_bytes()


def test_same_table_without_a_warning(saved):
    table = read_table(saved)
    pd.testing.assert_frame_equal(table.frame, TRIAL, check_exact=True)
    assert [note for note in table.notes if note.severity == "warning"] == []
    assert table.digest == hashlib.sha256(saved).hexdigest()


def test_detected_options_read_the_same_table_again(saved):
    again = read_table(saved, read_table(saved).detected)
    pd.testing.assert_frame_equal(again.frame, TRIAL, check_exact=True)


def estimates(frame):
    roles = iv.Roles(
        time="days", event="died", treatment="treated", instruments=["assigned"], covariates=["age"]
    )
    model = iv.QuantileIV(quantiles=(0.5,))
    return iv.fit(iv.make_sample(frame, roles), model, bootstrap=None).estimates


@pytest.fixture(scope="module")
def expected_estimates():
    expected = estimates(TRIAL)
    assert np.isfinite(expected.query("method == 'iv' and term == 'treated'").estimate.item())
    return expected


def test_same_estimates(saved, expected_estimates):
    pd.testing.assert_frame_equal(estimates(read_table(saved).frame), expected_estimates)
