"""The created designs that a report lists. The search may have planned others that never ran."""

import copy
from collections.abc import Iterable

import numpy as np

from ocbas_gym.live.state import State
from ocbas_gym.space.space_designs import CreatedDesigns
from ocbas_gym.support.arrays import Ints


def report_order(state: State, planned: Iterable[int] = ()) -> Ints:
    """Return the designs that a report lists. Created ones come in an order that depends on the
    log alone: the marked ones, those with results, the unfinished, and then any `planned`."""
    designs = state.designs
    if not designs.is_open:
        return np.arange(len(designs))
    marked = range(len(state.setup.designs))
    unfinished = {task.design for task in [*state.under_way, *state.cut_off]}
    later = sorted(unfinished, key=state.results.registry.key)
    order = dict.fromkeys([*marked, *state.results.rows.design.tolist(), *later, *planned])
    if (~state.results.excluded[list(order)]).sum() <= state.question.top:  # too few for a goal
        order |= dict.fromkeys(
            state.results.register(state.results.space.seeded_sample(0)[: state.question.top + 1])
        )
    return np.array(list(order), np.int64)


def to_report(state: State, order: Ints | None = None) -> State:
    """Return a copy with only the created designs of a `report_order`. It can only be read."""
    if not isinstance(state.designs, CreatedDesigns):
        return state
    order = report_order(state) if order is None else order
    place = {design: at for at, design in enumerate(order.tolist())}
    twin = copy.copy(state)
    twin.designs = designs = state.designs.only(order)
    twin.names = designs.names
    twin.results = state.results.only(order, designs)
    twin.under_way, twin.cut_off = (
        {task._replace(design=place[task.design]): lasted for task, lasted in each.items()}
        for each in (state.under_way, state.cut_off)
    )
    return twin
