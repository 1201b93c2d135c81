from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import diagnostics

diagnostics.show(current_workspace())
