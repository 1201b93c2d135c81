"""One workspace for each browser tab. It outlasts a reload, and ends some time after the tab."""

import asyncio
import gc
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import streamlit as st
from streamlit import runtime
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ivsurv_core.ui import jobs
from ivsurv_core.ui.browser_tab import ask_browser, reload_page, this_tab
from ivsurv_core.ui.workspace import Workspace

KEEP_MINUTES = 30  # after the tab was last connected
# A tab that has been gone this many seconds gives way, if another's job is waiting for the pool.
GIVE_WAY_AFTER = 60.0
SWEEP_EVERY = 3.0  # also the least time that a browser has to fetch a download
COLLECT_EVERY = 60.0
ERASED = (
    "The data that this tab had are no longer in memory: ivsurv was restarted, or the tab was "
    f"disconnected for over {KEEP_MINUTES} minutes. Load them again, with your saved analysis if "
    "you have one."
)


@dataclass(eq=False)
class _Tab:
    workspace: Workspace
    last_seen: float
    sessions: set[str] = field(default_factory=set)  # Streamlit starts one at each reload


class Sessions:
    """The workspaces of all tabs, by the key that each tab keeps."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tabs: dict[str, _Tab] = {}

    def join(self, key: str, session: str, now: float) -> Workspace:
        """The tab's workspace, which is new unless its key is known."""
        with self._lock:
            tab = self._tabs.setdefault(key, _Tab(Workspace(), now))
            tab.last_seen = now
            tab.sessions.add(session)
            return tab.workspace

    def sweep(self, is_connected: Callable[[str], bool], now: float) -> list[str]:
        """Erase the tabs that are long gone, and return the sessions that can be closed."""
        finished: list[str] = []
        with self._lock:
            for key, tab in list(self._tabs.items()):
                connected = set(filter(is_connected, tab.sessions))
                if connected:
                    tab.last_seen = now
                away = now - tab.last_seen
                if connected or away > GIVE_WAY_AFTER:
                    finished += tab.sessions - connected
                    tab.sessions = connected
                if away > 60 * KEEP_MINUTES:
                    self._tabs.pop(key).workspace.wipe()
                elif away > GIVE_WAY_AFTER and jobs.any_queued():
                    tab.workspace.cancel_jobs()
        return finished


SESSIONS = Sessions()


def restore_workspace() -> bool:
    """Give this session its tab's workspace. False until the browser has said which tab it is."""
    tab, context = this_tab(), get_script_run_ctx()
    if tab is None or context is None:
        ask_browser(has_data=False)
        return False
    workspace = SESSIONS.join(tab.key, context.session_id, time.monotonic())
    is_new_session = st.session_state.get("workspace") is not workspace
    st.session_state["workspace"] = workspace
    ask_browser(has_data=workspace.dataset is not None)
    if is_new_session and tab.had_data and workspace.dataset is None:
        st.info(ERASED, icon=":material/history:")
    return True


def current_workspace() -> Workspace:
    if "workspace" not in st.session_state:  # a page that runs with no browser, as in a test
        st.session_state["workspace"] = Workspace()
    workspace: Workspace = st.session_state["workspace"]
    return workspace


def erase(workspace: Workspace) -> None:
    """Streamlit keeps a session's old widgets, so the page reloads to start another session."""
    workspace.wipe()
    reload_page()


def release_uploads() -> None:
    """Drop Streamlit's own copy of this tab's uploads, once the workspace has taken them."""
    if (context := get_script_run_ctx()) is not None:
        context.uploaded_file_mgr.remove_session_files(context.session_id)


def take_over_file_removal(files: MediaFileManager) -> Callable[[], None]:
    """Stop Streamlit from removing unused files, and return the function that does.

    A download's file goes at the second removal after it was made. Streamlit removes whenever any
    tab's run ends, so on a busy server the file could be gone before the browser asks for it.
    """
    remove = files.remove_orphaned_files
    files.remove_orphaned_files = lambda: None  # type: ignore[method-assign]
    return remove


async def keep_sweeping() -> None:
    """Runs on the server's event loop, the only place where a session may be closed."""
    while not runtime.exists():
        await asyncio.sleep(SWEEP_EVERY)
    server = runtime.get_instance()
    remove_files, collected = take_over_file_removal(server.media_file_mgr), time.monotonic()
    while True:
        await asyncio.sleep(SWEEP_EVERY)
        # An old session's widgets and download buttons would keep the data alive.
        finished = SESSIONS.sweep(server.is_active_session, time.monotonic())
        for session in finished:
            server.close_session(session)
        remove_files()
        if finished or time.monotonic() - collected > COLLECT_EVERY:
            # A run and its jobs refer to each other, so only a collection frees their data.
            gc.collect()
            collected = time.monotonic()
