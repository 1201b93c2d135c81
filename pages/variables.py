from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import variables

variables.show(current_workspace())
