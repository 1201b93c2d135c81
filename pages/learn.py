from ivsurv_core.ui.sessions import current_workspace
from ivsurv_core.ui.views import learn

learn.show(current_workspace())
