"""Worker processes, and how many of them a machine has room for."""

from fedts.workers.machine import available_cores
from fedts.workers.pool import Workers
from fedts.workers.serving import tune_memory

__all__ = ["Workers", "available_cores", "tune_memory"]
