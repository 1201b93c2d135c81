"""The list of models. The pages, the report and saved analyses know of no other."""

from ivsurv_core.models.base import Model
from ivsurv_core.models.quantile import QuantileIV

MODELS: tuple[type[Model], ...] = (QuantileIV,)
