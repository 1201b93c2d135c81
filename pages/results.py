from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import results

results.show(current_workspace())
