"""What was detected in a file, with an override for each."""

from dataclasses import fields
from typing import Any

import streamlit as st

from ivsurv_core.data.table import ReadOptions, Table
from ivsurv_core.errors import IvsurvError
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.dataset import Source
from ivsurv_core.ui.text import show_error
from ivsurv_core.ui.workspace import Workspace

MARKS = {
    ",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space", ".": "point",
    "'": "apostrophe", "": "none",
}  # fmt: skip
ENCODINGS = (
    "utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256",
    "cp1257", "cp874", "cp850", "mac_roman", "shift_jis", "gb18030", "big5", "euc_kr",
)  # fmt: skip
LISTS = {
    "encoding": ("Encoding", ENCODINGS),
    "delimiter": ("Column separator", (",", ";", "\t", "|", " ")),
    "decimal": ("Decimal mark", (".", ",")),
    "thousands": ("Thousands separator", ("", ",", ".", " ", "'")),
}
COUNTS = {
    "header_row": "Row of the column names (0 for none)",
    "footer_rows": "Rows to skip at the end",
}
CODES = {
    "missing": ("More codes for a missing value", "Type one, such as -99"),
    "not_missing": ("Codes that are not missing", "Type one, such as NA"),
}


def show_reading_options(
    workspace: Workspace, source: Source, options: ReadOptions, table: Table | None
) -> None:
    """`table` is None for a file that could not be read, and then every option is offered."""
    prefix = "refused" if table is None else "reading"
    # The form starts afresh whenever the options in force change.
    if workspace.choices.get(prefix, {}).get("of") != (source, options):
        given = {each.name: getattr(options, each.name) for each in fields(options)}
        workspace.choices[prefix] = {"of": (source, options), **given}
    form = Form(workspace.choices[prefix], prefix)

    def detected(name: str) -> dict[str, Any] | None:
        if table is None:
            return {"placeholder": "Detect"}
        value = getattr(table.detected, name)
        return None if value is None else {"placeholder": f"Detected: {MARKS.get(value, value)}"}

    with st.container(horizontal=True):
        if table is not None and len(table.sheets) > 1:
            form.one(
                "Sheet or data set", "sheet", table.sheets, width=260, **(detected("sheet") or {})
            )
        for name, (label, choices) in LISTS.items():
            if hint := detected(name):
                form.one(
                    label, name, choices, format_func=lambda v: MARKS.get(v, v), width=260, **hint
                )
        for name, label in COUNTS.items():
            if hint := detected(name):
                form.number(label, name, None, min_value=0, step=1, width=260, **hint)
        if table is not None and table.detected.declared_types is not None:
            ways = {True: "As the file declares them", False: "As plain text or numbers"}
            form.one(
                "Factors and special date formats",
                "declared_types",
                list(ways),
                format_func=ways.get,
                placeholder=ways[True],
                width=260,
            )
        for name, (label, example) in CODES.items():
            form.many(label, name, (), accept_new_options=True, placeholder=example, width=260)
    try:
        wanted = ReadOptions(**{each.name: form.store[each.name] for each in fields(options)})
    except IvsurvError as error:
        show_error(error)
        return
    refusal = workspace.refusal
    already_refused = refusal and refusal.source is source and refusal.options == wanted
    if wanted != options and not already_refused:
        with st.spinner("Reading the file again…"):
            workspace.load(source, wanted)
        st.rerun()
