"""Know when a page has finished answering an action."""

import time

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

# Frames are counted as well as time, since one long task could use up all of the time.
IS_DRAWN = """(quiet) => {
    const app = document.querySelector('[data-testid="stApp"]');
    const busy = app?.dataset.testScriptState !== "notRunning" || document.querySelector(
        `[data-stale="true"], [data-testid="stSkeleton"],
         [data-testid="stPlotlyChart"]:not(:has(.main-svg))`);
    if (busy || !quiet.since) Object.assign(quiet, {since: performance.now(), frames: 0});
    return ++quiet.frames > 4 && performance.now() - quiet.since > 100;
}"""


class ScriptRuns:
    """Follows the page's socket: from a click until the server replies, the page looks idle."""

    def __init__(self, page):
        self.page, self.asked, self.started, self.finished = page, 0, 0, 0
        page.on("websocket", self._listen)

    def _listen(self, socket):
        socket.on("framesent", self._sent)
        socket.on("framereceived", self._received)

    def _sent(self, frame):
        message = BackMsg.FromString(frame)
        # A fragment is a progress bar, which reruns for as long as its job does.
        if message.HasField("rerun_script") and not message.rerun_script.fragment_id:
            self.asked += 1

    def _received(self, frame):
        message = ForwardMsg.FromString(frame)
        if message.HasField("new_session"):
            self.started = self.asked
        elif (
            message.HasField("script_finished")
            and message.script_finished == ForwardMsg.FINISHED_SUCCESSFULLY
        ):
            self.finished = self.started

    def settle(self, milliseconds):
        """Wait until every run that the page asked for has finished and been drawn."""
        deadline = time.monotonic() + milliseconds / 1000
        while time.monotonic() < deadline:
            answered = self.finished
            if answered < self.asked:
                self.page.wait_for_timeout(20)
                continue
            self.page.wait_for_function(IS_DRAWN, arg={})
            if answered == self.asked:
                return
        raise TimeoutError("The server did not finish the run that the page asked for.")
