"""Ask whether codes with a label such as "Unknown" are missing, on the Variables page."""

import streamlit as st

from ivsurv_core.errors import IvsurvError
from ivsurv_core.notes import Note
from ivsurv_core.ui import draft as drafts
from ivsurv_core.ui.bound import Form
from ivsurv_core.ui.dataset import Dataset
from ivsurv_core.ui.text import plain


def ask_about_missing_codes(dataset: Dataset, form: Form) -> list[Note]:
    """Returns the notes that the questions stand in for."""
    try:
        roles = drafts.roles_of(form.store, dataset)
        found = dataset.codes_in_doubt(roles, drafts.filters_of(form.store))
    except IvsurvError:  # which making the sample will report
        return []
    for codes in found:
        with st.container(border=True):
            st.warning(plain(f"{codes.finding}. Are those missing values?"), icon=":material/help:")
            answers = {"Yes, missing": list(codes.labels), "No, real values": []}
            with st.container(horizontal=True):
                for label, answer in answers.items():
                    st.button(
                        label,
                        key=f"{label} {codes.column}",
                        type="primary" if answer else "secondary",
                        on_click=form.store.__setitem__,
                        args=(("missing", codes.column), answer),
                    )
    return [codes.note for codes in found]
