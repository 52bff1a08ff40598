"""How many workers this machine has room for."""

import contextlib
import functools
import sys
from pathlib import Path

from ocbas_gym import limits
from ocbas_gym.errors import InputError

_SPARE_FILES = 32  # for the log, imports, and starting a process
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


@functools.cache
def cores() -> int:
    """Return the number of cores that this process may use, given its affinity and container
    quota."""
    import loky

    return int(loky.cpu_count())


def memory() -> int:
    """Return the bytes that this process and its children may use. A container or a batch job may
    limit that, through any control group above their own."""
    import psutil

    files = []
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                if not controllers:
                    files.append(_GROUPS / folder / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(_GROUPS / "memory" / folder / "memory.limit_in_bytes")
    most = int(psutil.virtual_memory().total)
    for file in files:
        with contextlib.suppress(OSError, ValueError):  # "max" is no limit
            most = min(most, int(file.read_text()))
    return most


def make_room_for(workers: int, files_each: int) -> None:
    """Refuse more local workers than the memory or the limit on open files allows."""
    most = memory() // limits.WORKER_BYTES
    if workers > most:
        raise InputError(
            f"A worker takes {limits.WORKER_BYTES // 10**6} MB before it runs anything, so the "
            f"memory here holds {most:,}, not workers={workers}. Use fewer, or a cluster."
        )
    _allow_open_files(_SPARE_FILES + files_each * workers, f"workers={workers}")


def _allow_open_files(more: int, purpose: str) -> None:
    """Raise this process's limit on open files if necessary, or refuse if it cannot be raised."""
    if sys.platform == "win32":
        return
    import resource

    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = psutil.Process().num_fds() + more
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (OSError, ValueError):
        raise InputError(
            f"{purpose} needs {needed:,} open files, and this system allows {hard:,}. "
            "Use fewer workers, or raise the limit with ulimit -n."
        ) from None
