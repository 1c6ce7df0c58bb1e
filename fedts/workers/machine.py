"""How many cores and how much memory this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def available_cores() -> int:
    """Return how many cores this process may use, given its affinity and any container quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _cgroup_quotas(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"))
    return min([cores or 1, *quotas])


def _cgroup_quotas(root: Path, membership: Path) -> Iterator[int]:
    """Yield the CPU quotas, in whole cores, of this process's control group and those above it."""
    for group in _groups(membership):
        version_1 = [root / "cpu" / group / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
        for files in ([root / group / "cpu.max"], version_1):
            with suppress(OSError, ValueError):  # absent, or "max"
                quota, period = (int(word) for file in files for word in file.read_text().split())
                if quota > 0:
                    yield math.ceil(quota / period)


def available_memory() -> float:
    """Return the bytes that the machine, a container or `ulimit` allows; infinity if unknown."""
    limits, root = [math.inf], Path("/sys/fs/cgroup")
    with suppress(ImportError, AttributeError, ValueError, OSError):  # Windows has neither
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for group in _groups(Path("/proc/self/cgroup")):
        for file in (
            root / group / "memory.max",
            root / "memory" / group / "memory.limit_in_bytes",
        ):
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _groups(membership: Path) -> set[Path]:
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups.update([group, *group.parents])
    return groups
