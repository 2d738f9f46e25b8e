"""The limits that Linux's control groups, of either version, put on this process."""

import math
from pathlib import Path

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_allowance() -> float:
    """In bytes, or infinite."""
    limits = (_numbers(group / name) for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min((limit[0] for limit in limits if limit), default=math.inf)


def core_allowance() -> float:
    """The processor time for each second, or infinite."""
    shares = [
        _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    return min((share[0] / share[1] for share in shares if len(share) == 2 and min(share) > 0), default=math.inf)


def _groups(controller: str) -> set[Path]:
    """Ours and all above it, since each one's limit binds. In a container, ours is often mounted as the root."""
    groups = {GROUPS, GROUPS / controller}
    for line in _read(MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups |= {GROUPS / (controllers and controller) / group for group in (own, *own.parents)}
    return groups


def _numbers(path: Path) -> list[int]:
    """None at all if the file is absent, or says "max"."""
    try:
        return [int(word) for word in _read(path).split()]
    except ValueError:
        return []


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
