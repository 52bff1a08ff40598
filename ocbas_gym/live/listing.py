"""Finding which outputs a simulator has, by which a goal's names are read."""

import contextlib
import logging
import os
import warnings
from pathlib import Path

from ocbas_gym.errors import InputError
from ocbas_gym.logs.log import TIME
from ocbas_gym.logs.reader import Reading, headings_in, outputs_in
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.known import known_values
from ocbas_gym.simulators.replication import Simulate, Task
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.simulators.workers.base import Placement
from ocbas_gym.simulators.workers.runners import runner_for


def logged_outputs(log: str | os.PathLike[str] | None) -> list[str]:
    """The simulated ones, if there is a log yet. Its faults are named when it is opened."""
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        if log is not None and Path(log).is_file():
            return list(headings_in(log, Reading()).simulated)
    return []


def outputs_there_are(
    simulate: Simulate, designs: Designs, where: Placement, log: str | os.PathLike[str] | None
) -> list[str]:
    """Those in the log. With none, it takes one replication to see."""
    known = list(known_values(designs.items))
    if log is not None and Path(log).is_file() and Path(log).stat().st_size:
        return [*outputs_in(log, Reading()), *known]
    logging.getLogger("ocbas_gym").info(
        "An objective, constraint or tolerance cannot be read. One run will show the outputs ..."
    )
    with runner_for(simulate, designs.items, designs.names, where, all_outputs=True) as runner:
        runner.start(Task(0, 0, stream_of(0, 0)))
        while not (ended := runner.collect()):
            pass
    return [*(ended[0].result.outputs or ()), *known, TIME]
