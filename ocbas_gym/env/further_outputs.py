"""A batch's outputs after the first, which are kept level with the ledger's replications."""

from ocbas_gym.engine.grants import Running
from ocbas_gym.engine.law import Law, call_with, draw
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.inference.beliefs.measured import Measured, forget, measure, nothing_measured
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.compiling.jit import lean_kernel, work


@lean_kernel
@work(lambda law, measured, running, finished, sign: (finished - measured.tally.replications).sum())
def _catch_up(
    law: Law, measured: Measured, running: Running, finished: Floats, sign: float
) -> None:
    """Add the newly finished replications. Each depends only on its number, so it is redrawn."""
    tally = measured.tally
    for slot in range(len(finished)):
        for e in range(finished.shape[1]):
            for number in range(int(tally.replications[slot, e]), int(finished[slot, e])):
                value = draw(law, running.design[slot, e], e, running.stream[slot, e], number)[0]
                measure(measured, slot, e, sign * value, 0.0)


class FurtherOutput:
    def __init__(self, draws: Draws, sign: float, ledger: Ledger) -> None:
        self._law = draws.law
        self._sign = sign
        self._ledger = ledger
        self.measured = nothing_measured(*ledger.tally.anchor.shape)._replace(exact=draws.exact)

    def reset(self, episodes: Ints) -> None:
        forget(self.measured, episodes)

    def catch_up(self) -> None:
        ledger = self._ledger
        state = self.measured, ledger.running, ledger.tally.replications
        call_with(self._law, _catch_up, self._law, *state, self._sign)
