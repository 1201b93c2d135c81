"""Start the app from any folder, with its own settings."""

import tomllib
from collections.abc import Sequence

from streamlit.web import cli as streamlit_cli

from ivsurv_core.paths import ROOT


def launch(port: int | None, no_browser: bool, more_hosts: Sequence[str]) -> None:
    """Streamlit reads the theme from beside `app.py`.

    The privacy settings go on the command line too, where nothing in the user's environment can
    undo them.
    """
    server = tomllib.loads((ROOT / ".streamlit" / "config.toml").read_text("utf-8"))["server"]
    flags = [
        f"--server.address={server['address']}",
        "--browser.gatherUsageStats=false",
        *(f"--server.allowedHosts={host}" for host in (*server["allowedHosts"], *more_hosts)),
        *(f"--server.corsAllowedOrigins={host}" for host in more_hosts),
    ]
    if port is not None:
        flags.append(f"--server.port={port}")
    if no_browser:
        flags.append("--server.headless=true")
    streamlit_cli.main(["run", str(ROOT / "app.py"), *flags], prog_name="ivsurv")
