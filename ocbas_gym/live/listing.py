"""Finding out which outputs a simulator has, to interpret the names in a goal."""

import contextlib
import logging
import os
import warnings
from pathlib import Path

from ocbas_gym.errors import InputError
from ocbas_gym.simulators.replication import Form, Simulate, Task
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.simulators.workers.base import Placement
from ocbas_gym.simulators.workers.runners import runner_for
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.space_designs import CreatedDesigns
from ocbas_gym.tables.log import TIME
from ocbas_gym.tables.reader import Reading, outputs_in, simulated_outputs


def logged_outputs(log: str | os.PathLike[str] | None) -> list[str]:
    """Return the simulated outputs in a log, if it exists. Its faults are reported when it is
    opened."""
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
    """Return the outputs in the log or, if there is none, those of one trial replication."""
    designs.find_known_values()
    known = list(designs.known)
    if log is not None and logged_outputs(log):
        return [*outputs_in(log, Reading()), *known]
    logging.getLogger("ocbas_gym").info(
        "An objective, constraint or tolerance cannot be read. One run will show the outputs ..."
    )
    if isinstance(designs, CreatedDesigns):
        space = designs.search_space((), seed=0)
        designs.add(space.rows(space.seeded_sample(0)[:1]))
    with runner_for(
        simulate, designs.for_workers, designs.names, where, Form(True, batch)
    ) as runner:
        runner.start(Task(0, 0, stream_of(0, 0), designs.packed(0)))
        while not (ended := runner.collect()):
            pass
    result = ended[0].result
    return [*(result.batch.outputs if result.batch else result.outputs or ()), *known, TIME]
