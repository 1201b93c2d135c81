from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import model

model.show(current_workspace())
