"""Replications in local worker processes, which can be ended one by one."""

import functools
from concurrent.futures import Future

from ocbas_gym.simulators.replication import Replicators, Result, Task, failed
from ocbas_gym.simulators.workers.base import Ended, done
from ocbas_gym.support.parallel.workers import Lost, Worker, WorkerPool


class Resident:
    """The callable that a worker keeps. Its first task tells it which copy of the simulator it
    is."""

    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators

    def __call__(self, task: Task, introduction: tuple[str | None, bool] | None) -> Result:
        if introduction:
            name, after_a_lost_first_call = introduction
            self._replicators.held.identify(name)
            if after_a_lost_first_call:
                self._replicators.held.seed_all_afresh()
        return self._replicators(task)


class InWorkers:
    def __init__(self, pool: WorkerPool, size: int, timeout: float | None) -> None:
        self._pool = pool
        self._size = size
        self._timeout = timeout
        self._pending: dict[Future[Result], Task] = {}
        self._logged = 0
        self._first_call_lost = False

    def resume_after(self, replications: int) -> None:
        self._logged = replications

    def under_way(self) -> list[Task]:
        return list(self._pending.values())

    def room(self) -> int:
        return self._size - len(self._pending)

    def is_idle(self) -> bool:
        return all(future.done() for future in self._pending)

    def start(self, task: Task) -> None:
        self._pending[self._pool.submit(functools.partial(self._run, task))] = task

    def _run(self, task: Task, worker: Worker) -> Result:
        """Run a task. This is called in the worker's thread."""
        introduction = None
        if not worker.calls:
            name = f"{task.stream[0]} after {self._logged}: {worker.number}"
            introduction = name if worker.number + self._logged else None, self._first_call_lost
        answer: Result | Lost = worker.call((task, introduction), self._timeout)
        if not isinstance(answer, Lost):
            return answer
        self._first_call_lost |= introduction is not None
        if answer.timed_out:
            cause = f"passed its time limit of {self._timeout:g} s"
        else:
            cause = f"killed its worker process ({answer.cause})"
        return failed(answer.seconds, cause, answer.timed_out)

    def collect(self, wait: bool = True) -> list[Ended]:
        sound, broken = done(self._pending, wait)
        results = {future: future.result() for future in sound or broken}
        return [Ended(self._pending.pop(future), result) for future, result in results.items()]
