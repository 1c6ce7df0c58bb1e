"""Federated forecasting of many related time series. `__all__` is the whole public interface."""

from typing import TYPE_CHECKING, Any

from fedts.errors import DataError, FedtsError, SettingsError, StorageError, TrainingError

if TYPE_CHECKING:
    from fedts.features.inputs import block_features
    from fedts.features.selection import select_variates
    from fedts.forecaster import FederatedForecaster
    from fedts.models.custom import register_backbone

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "FederatedForecaster",
    "FedtsError",
    "SettingsError",
    "StorageError",
    "TrainingError",
    "block_features",
    "register_backbone",
    "select_variates",
]


def __getattr__(name: str) -> Any:
    # Imported on use, because torch takes seconds and `fedts --help` should not.
    if name == "FederatedForecaster":
        from fedts.forecaster import FederatedForecaster

        return FederatedForecaster
    if name == "block_features":
        from fedts.features.inputs import block_features

        return block_features
    if name == "register_backbone":
        from fedts.models.custom import register_backbone

        return register_backbone
    if name == "select_variates":
        from fedts.features.selection import select_variates

        return select_variates
    raise AttributeError(f"module 'fedts' has no attribute {name!r}")
