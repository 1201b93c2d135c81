from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import data

data.show(current_workspace())
