"""What a replication is. Pass one of these as `problem=` to `OCBAS-Custom-v0`."""

from typing import TYPE_CHECKING

from ocbas_gym.system.exports import on_first_use

if TYPE_CHECKING:
    from ocbas_gym.problems.normal import Normal
    from ocbas_gym.problems.replay import Replay
    from ocbas_gym.problems.simulator import Simulator

__all__ = ["Normal", "Replay", "Simulator"]

_HOMES = {"Normal": "normal", "Replay": "replay", "Simulator": "simulator"}
__getattr__, __dir__ = on_first_use(__name__, _HOMES)
