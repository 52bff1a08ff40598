"""Noticing that parallel runs overwrite the same file, and so may read each other's results."""

import contextlib
import os
from collections import Counter, deque
from collections.abc import Collection, Iterable
from pathlib import Path

from ocbas_gym.simulators.replication import Task
from ocbas_gym.tables.log import REPLICATION, TIME

_LOOKS = 60  # at the start of a run, since a fault of this kind shows at once
_MOST_ENTRIES = 2_000  # in one look, nearest first
_REWRITES = 3  # before a file counts. One that only grows is a log
_LONGEST_HEADER = 100_000  # bytes
_NOT_RESULTS = ".ipynb", ".pyc", ".lock", "__pycache__", "site-packages", "node_modules"


class SharedFiles:
    """Watches the working folder and the `named` files, as replications end."""

    def __init__(self, named: Iterable[Path]) -> None:
        self._folder = Path.cwd()
        self._named = [str(path) for path in named]
        self._seen = self._look()
        self._looks = 0
        self._since_look: set[Task] = set()
        self._rewrites: Counter[str] = Counter()
        self._writers: dict[str, set[Task]] = {}  # that could alone have made all of its changes
        self.found: list[str] = []

    @property
    def watching(self) -> bool:
        return self._looks < _LOOKS and not self.found

    def see(self, ended: Task, under_way: Collection[Task]) -> None:
        self._since_look.add(ended)
        if 4 * len(self._since_look) < len(under_way):
            return
        writers = self._since_look | set(under_way)
        self._since_look = set()
        self._looks += 1
        before = self._seen
        self._seen = self._look()
        for path, (changed, size) in self._seen.items():
            if path in before and changed != before[path][0]:
                self._rewrites[path] += size <= before[path][1]
                self._writers[path] = self._writers.get(path, writers) & writers
                is_shared = self._rewrites[path] >= _REWRITES and not self._writers[path]
                if is_shared and not _is_a_log(path):
                    self.found.append(path.removeprefix(f"{self._folder}{os.sep}"))

    def _look(self) -> dict[str, tuple[int, int]]:
        """Return each file's modification time and size."""
        files = list(self._named)
        folders = deque([str(self._folder)])
        entries = 0
        while folders and entries < _MOST_ENTRIES:
            with contextlib.suppress(OSError), os.scandir(folders.popleft()) as listing:
                for entry in listing:
                    if (entries := entries + 1) > _MOST_ENTRIES:
                        break
                    if not entry.name.startswith(".") and not entry.name.endswith(_NOT_RESULTS):
                        is_folder = entry.is_dir(follow_symlinks=False)
                        (folders if is_folder else files).append(entry.path)
        seen = {}
        for path in map(Path, files):
            with contextlib.suppress(OSError, ValueError):
                if path.is_file():
                    status = path.stat()
                    seen[str(path)] = status.st_mtime_ns, status.st_size
        return seen


def _is_a_log(path: str) -> bool:
    """Return whether the file is a study's log, which we rewrite ourselves."""
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        header = file.readline(_LONGEST_HEADER).replace(b"\0", b"").lower()  # as in UTF-16
        return all(heading.encode() in header for heading in ("design", TIME, REPLICATION))
    return False
