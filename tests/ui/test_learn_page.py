from streamlit.testing.v1 import AppTest

from ivsurv_core.paths import PAGES
from ivsurv_core.ui import experiment


def test_repeats_end_in_a_chart_and_go_stale_with_the_settings(monkeypatch):
    monkeypatch.setattr(experiment, "REPEATS", 4)
    page = AppTest.from_file(str(PAGES / "learn.py"), default_timeout=120).run()
    assert len(page.get("plotly_chart")) == 1
    next(button for button in page.button if button.label.startswith("Repeat")).click().run()
    assert page.session_state["workspace"].study[1].wait(120)
    assert len(page.run().get("plotly_chart")) == 2
    assert not page.warning
    assert "Stale" in page.slider[0].set_value(0.1).run().warning[0].value
