"""The memory and cores that this job may use, which schedulers and containers restrict."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory() -> int:
    """The memory in bytes."""
    limits = [*_settings("memory", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    granted = [int(limit) for limit in limits if limit.isdigit()]
    granted += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min([int(psutil.virtual_memory().total), *granted])


def cores() -> set[int]:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """How many cores' worth of time the whole job gets."""
    pairs = [setting.split() for setting in _settings("cpu", "cpu.max")]
    quotas, periods = (_settings("cpu", f"cpu.cfs_{name}_us") for name in ("quota", "period"))
    pairs += map(list, zip(quotas, periods, strict=False))
    shares = [int(quota) / int(period) for quota, period in pairs if quota.isdigit()]
    return min(shares, default=math.inf)


def _settings(controller: str, name: str) -> Iterator[str]:
    """A setting of this process's control group, and of each group above it."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):  # version 2 names none
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if setting := _read(_GROUPS / controllers / folder / name):
                yield setting


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
