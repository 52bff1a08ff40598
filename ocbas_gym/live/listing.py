"""Finding which outputs a simulator has, by which a goal's names are read."""

import contextlib
import logging
import os
import warnings
from pathlib import Path

from ocbas_gym.errors import InputError
from ocbas_gym.logs.log import TIME
from ocbas_gym.logs.reader import Reading, outputs_in, simulated_outputs
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.known import known_values
from ocbas_gym.simulators.replication import Form, Simulate, Task
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.simulators.workers.base import Placement
from ocbas_gym.simulators.workers.runners import runner_for


def logged_outputs(log: str | os.PathLike[str] | None) -> list[str]:
    """The simulated ones, if there is a log yet. Its faults are named when it is opened."""
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        if log is not None and Path(log).is_file():
            return simulated_outputs(Path(log))
    return []


def outputs_there_are(
    simulate: Simulate,
    designs: Designs,
    where: Placement,
    log: str | os.PathLike[str] | None,
    batch: int | None,
) -> list[str]:
    """Those in the log. With none, it takes one replication to see."""
    known = list(known_values(designs.items))
    if log is not None and logged_outputs(log):
        return [*outputs_in(log, Reading()), *known]
    logging.getLogger("ocbas_gym").info(
        "An objective, constraint or tolerance cannot be read. One run will show the outputs ..."
    )
    with runner_for(simulate, designs.items, designs.names, where, Form(True, batch)) as runner:
        runner.start(Task(0, 0, stream_of(0, 0)))
        while not (ended := runner.collect()):
            pass
    result = ended[0].result
    return [*(result.batch.outputs if result.batch else result.outputs or ()), *known, TIME]
