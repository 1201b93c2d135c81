"""`python -m ivsurv_core` is `ivsurv`."""

import sys

from ivsurv_core.cli import main

sys.exit(main())
