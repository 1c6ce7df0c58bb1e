"""Federated forecasting of many related time series.

`__all__` and `__version__` are the whole Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fedts.errors import DataError, FedtsError, SettingsError, StorageError, TrainingError

if TYPE_CHECKING:
    from fedts.features.inputs import block_features
    from fedts.features.selection import select_variates
    from fedts.federation.rules import Rule, register_strategy
    from fedts.forecaster import FederatedForecaster
    from fedts.models.custom import register_backbone

__version__ = "0.2.0"
__all__ = [
    "DataError",
    "FederatedForecaster",
    "FedtsError",
    "Rule",
    "SettingsError",
    "StorageError",
    "TrainingError",
    "block_features",
    "register_backbone",
    "register_strategy",
    "select_variates",
]

# Imported on use, because torch takes seconds and `fedts --help` should not.
_HOMES = {
    "FederatedForecaster": "fedts.forecaster",
    "Rule": "fedts.federation.rules",
    "block_features": "fedts.features.inputs",
    "register_backbone": "fedts.models.custom",
    "register_strategy": "fedts.federation.rules",
    "select_variates": "fedts.features.selection",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fedts' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
