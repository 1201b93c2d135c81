"""The app's entry point: `streamlit run app.py`, or `ivsurv` once installed."""

import streamlit as st

from ivsurv_core.ui import server

app = st.App(server.SHELL, lifespan=server.lifespan, on_script_error=server.apologise)
