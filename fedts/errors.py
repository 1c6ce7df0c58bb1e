"""The errors that fedts raises on purpose. Each message says where, what and how to mend it."""


class FedtsError(Exception):
    """Base of every error that fedts raises on purpose."""


class DataError(FedtsError, ValueError):
    """A file or frame cannot be read as time series."""


class SettingsError(FedtsError, ValueError):
    """A setting is unknown, of the wrong type or out of range."""


class StorageError(FedtsError):
    """A saved model or an output path cannot be read or written."""


class TrainingError(FedtsError, RuntimeError):
    """A run could not finish."""
