"""Replications in the caller's own process."""

from ocbas_gym.simulators.replication import Replicators, Task
from ocbas_gym.simulators.workers.base import Ended, resume


class Here:
    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators
        self._tasks: list[Task] = []

    def resume_after(self, replications: int) -> None:
        resume(self._replicators, replications)

    def under_way(self) -> list[Task]:
        return self._tasks

    def room(self) -> int:
        return 1 - len(self._tasks)

    def is_idle(self) -> bool:
        return True  # they run only inside `collect`

    def start(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, wait: bool = True) -> list[Ended]:
        if not (wait and self._tasks):
            return []
        task = self._tasks.pop()
        result = self._replicators(task)
        return [Ended(task, result, self._replicators.error_of(task.design))]
