"""One workspace for each browser tab, and its end once the tab is gone."""

import gc
import threading
import time
import weakref
from collections.abc import Callable

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ivsurv_core.ui.workspace import Workspace

# Long enough to ride out a dropped connection, which Streamlit mends by itself.
STOP_JOBS_AFTER = 5.0
SWEEP_EVERY = 1.0
COLLECT_EVERY = 60.0


class Sessions:
    """Streamlit frees a closed tab's state only when it next looks. This does not wait."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: dict[str, tuple[weakref.ref[Workspace], float]] = {}

    def seen(self, session: str, workspace: Workspace, now: float) -> None:
        with self._lock:
            self._open[session] = (weakref.ref(workspace), now)

    def sweep(self, is_connected: Callable[[str], bool], now: float, keep_for: float) -> list[str]:
        """Stop the jobs of tabs that left, wipe those gone for `keep_for`, and name the wiped."""
        wiped = []
        with self._lock:
            for session, (reference, last_seen) in list(self._open.items()):
                workspace = reference()
                if workspace is not None and is_connected(session):
                    self._open[session] = (reference, now)
                elif workspace is None or now - last_seen > keep_for:
                    del self._open[session]
                    wiped.append(session)
                    if workspace is not None:
                        workspace.wipe()
                elif now - last_seen > STOP_JOBS_AFTER:
                    workspace.cancel_jobs()
        return wiped


SESSIONS = Sessions()


def current_workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    workspace: Workspace = st.session_state["workspace"]
    if (context := get_script_run_ctx()) is not None:
        SESSIONS.seen(context.session_id, workspace, time.monotonic())
    return workspace


def release_uploads() -> None:
    """Drop Streamlit's own copy of this tab's uploads, once the workspace has taken them."""
    if (context := get_script_run_ctx()) is not None:
        context.uploaded_file_mgr.remove_session_files(context.session_id)


def keep_sweeping(stop: threading.Event) -> None:
    collected = time.monotonic()
    while not stop.wait(SWEEP_EVERY):
        if runtime.exists():
            server, keep_for = (
                runtime.get_instance(),
                st.get_option("server.disconnectedSessionTTL"),
            )
            wiped = SESSIONS.sweep(server.is_active_session, time.monotonic(), keep_for)
            for session in wiped:
                server.uploaded_file_mgr.remove_session_files(session)
            # A run and its jobs refer to each other, so only a collection frees their data.
            if wiped or time.monotonic() - collected > COLLECT_EVERY:
                gc.collect()
                collected = time.monotonic()
