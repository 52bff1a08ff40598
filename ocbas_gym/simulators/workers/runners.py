"""Choosing the runner from the options of `select_best`."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ocbas_gym.errors import InputError
from ocbas_gym.simulators.programs.command import Command
from ocbas_gym.simulators.replication import Form, Replicators, Simulate
from ocbas_gym.simulators.workers.base import Placement, Runner
from ocbas_gym.simulators.workers.here import Here
from ocbas_gym.simulators.workers.on_executor import OnExecutor
from ocbas_gym.simulators.workers.own_workers import InWorkers, Resident
from ocbas_gym.support.generators import global_generators_kept
from ocbas_gym.support.parallel.workers import WorkerPool


@contextlib.contextmanager
def runner_for(
    simulate: Simulate,
    designs: Sequence[Any] | Callable[[bytes], Any],
    names: Sequence[str],
    where: Placement,
    form: Form,
) -> Iterator[Runner]:
    timeout = where.timeout
    with contextlib.ExitStack() as stack:
        if isinstance(simulate, Command):
            simulate = stack.enter_context(simulate.in_use(timeout, form.all_outputs))
            timeout = None
        elif timeout and where.executor is not None:
            raise InputError(
                "timeout does not go with executor or --cluster for a Python simulator, since "
                "their workers are not ours to kill. Use workers=, or run the model as a Command."
            )
        replicators = Replicators(simulate, designs, form=form)
        stack.enter_context(global_generators_kept())
        if where.executor is not None:
            visiting = OnExecutor(where, replicators, names)
            yield stack.enter_context(contextlib.closing(visiting))
        elif timeout or where.parallel or where.time_left:
            size = where.workers or 1
            pool = WorkerPool(Resident(replicators), size, time_left=where.time_left)
            yield InWorkers(stack.enter_context(pool), size, timeout)
        else:
            yield Here(replicators)
