"""Ask about an event, a competing cause or covariates that may be lacking."""

import streamlit as st

from ivsurv_core.notes import Note, counted, quoted
from ivsurv_core.ui import draft as drafts
from ivsurv_core.ui.dataset import Dataset, Selection
from ivsurv_core.ui.doubts import Doubt
from ivsurv_core.ui.draft import Draft
from ivsurv_core.ui.text import plain


def ask_about_doubts(selection: Selection, draft: Draft) -> list[Note]:
    """One question at a time. Returns the notes that the questions stand in for."""
    for doubt in selection.doubts[:1]:
        question, yes, no = _words(doubt)
        with st.container(border=True):
            st.warning(plain(f"{doubt.finding} {question}"), icon=":material/help:")
            with st.container(horizontal=True):
                taken = (draft, doubt, selection.dataset)
                st.button(plain(yes), "doubt yes", type="primary", on_click=_accept, args=taken)
                st.button(no, "doubt no", on_click=_decline, args=(draft, doubt))
    return [doubt.note for doubt in selection.doubts]


def _words(doubt: Doubt) -> tuple[str, str, str]:
    first, is_one = quoted(doubt.names[0]), len(doubt.names) == 1
    if doubt.kind == "event":
        return "Does it?", f"Yes, {first} is the event", "No, nothing is censored"
    if doubt.kind == "competing":
        return (
            "Does that ending rule out the event, as a death from another cause would?",
            "Yes, a competing cause" if is_one else "Yes, competing causes",
            "No, it is censoring",
        )
    question = (
        "Was it fixed before the instrument? If so, the answer needs it as a covariate. What came "
        "later must stay out."
        if is_one
        else "Were they fixed before the instrument? If so, the answer needs them as covariates. "
        "If only some were, choose those under Covariates: what came later must stay out."
    )
    added = first if is_one else f"these {counted(len(doubt.names), 'column')}"
    return question, f"Yes, adjust for {added}", "No, leave it out" if is_one else "No, none"


def _accept(draft: Draft, doubt: Doubt, dataset: Dataset) -> None:
    if doubt.kind == "event":
        draft["event"] = doubt.names[0]
        return
    if doubt.kind == "competing":
        key = ("competing_values", doubt.about)
        values = drafts.as_listed(dataset, doubt.about, doubt.names)
        draft[key] = list(dict.fromkeys([*draft.get(key, ()), *values]))
    else:
        draft["covariates"] = list(dict.fromkeys([*draft.get("covariates", ()), *doubt.names]))


def _decline(draft: Draft, doubt: Doubt) -> None:
    draft["settled"] = frozenset([*draft.get("settled", ()), *doubt.keys])
