"""The other tests read the page straight after an action, so the driver must not return early."""

import signal
import threading

import pytest


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs a signal to pause the server")
def test_an_action_waits_for_a_server_that_is_slow_to_answer(open_tab, server):
    tab, process = open_tab("results"), server[2]
    process.send_signal(signal.SIGSTOP)
    threading.Timer(1, process.send_signal, [signal.SIGCONT]).start()
    tab.click("Load data")
    assert tab.page.locator("h1").inner_text() == "Data"
