"""A remark's button, and the jobs that go further into a fit."""

from playwright.sync_api import expect

from tests.trial import trial


def test_a_remark_fits_the_better_model_and_its_sensitivity_can_be_cancelled(tab, tmp_path):
    trial().to_csv(tmp_path / "study.csv", index=False)
    tab.upload(tmp_path / "study.csv")
    tab.go("Model")
    tab.click("Bootstrap")
    tab.type("Replicates", 100_000)
    tab.page.keyboard.press("Escape")
    tab.page.locator(".st-key-fit_control_function button:visible").click()
    expect(tab.page.locator(".trust.problem")).to_contain_text("made for doses")
    tab.page.locator(".st-key-cancel_Bootstrap button").click()
    expect(tab.page.get_by_text("The bootstrap was cancelled")).to_be_visible()
    tab.page.get_by_role("button", name="Fit IV Cox").click()
    expect(tab.page.locator(".headline")).not_to_contain_text("made for doses")
    tab.page.locator(".st-key-cancel_Bootstrap button").click()
    expect(tab.page.get_by_text("The bootstrap was cancelled")).to_be_visible()

    tab.click("Sensitivity")
    tab.page.get_by_role("button", name="Run sensitivity").click()
    expect(tab.page.get_by_test_id("stProgress")).to_contain_text("replicates, about")
    tab.page.locator(".st-key-cancel_Sensitivity button").click()
    expect(tab.page.get_by_text("This was cancelled")).to_be_visible()
