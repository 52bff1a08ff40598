"""Several logs as one, as the tasks of a job array leave them."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.logs.log import KNOWN, Log


def joined(files: Sequence[str], logs: Sequence[Log]) -> Log:
    """Designs are matched by name."""
    for differs, what in (
        ([log.timed for log in logs], "a column of times"),
        ([log.common for log in logs], "common random numbers"),
        ([_kinds(log) == _kinds(logs[0]) for log in logs], f"the columns {_kinds(logs[0])}"),
    ):
        if len(set(differs)) > 1:
            raise InputError(
                f"{files[differs.index(True)]} has {what} and {files[differs.index(False)]} has "
                "not, so they cannot be joined. Plan from each kind by itself."
            )
    names: dict[str, int] = {}
    seeds: dict[str, int] = {}
    designs = []
    streams = []
    for log in logs:
        designs.append(_indices(log.names, names)[log.design])
        streams.append(_indices(log.common_seeds or [""], seeds)[log.stream])
    labels = [log.labels.get(n, "") for log in logs for n in log.number.tolist()]
    numbers = np.concatenate([log.number for log in logs])
    return Log(
        names=list(names),
        design=np.concatenate(designs),
        value=np.concatenate([log.value for log in logs]),
        time=np.concatenate([log.time for log in logs]),
        failed=np.concatenate([log.failed for log in logs]),
        number=np.where(np.array(list(map(bool, labels)), bool), -1, numbers),
        stream=np.concatenate(streams),
        common_seeds=list(seeds) if logs[0].common else [],
        layout=logs[0].layout,
        doubts=tuple(doubt for log in logs for doubt in log.doubts),
        overstated=any(log.overstated for log in logs),
        outputs={
            name: np.concatenate([log.outputs[name] for log in logs])
            for name in logs[0].outputs
            if all(name in log.outputs for log in logs)
        },
        known=_known(logs, names),
        spelled=logs[0].spelled,
        percent=frozenset().union(*(log.percent for log in logs)),
    ).labelled(labels)


def _known(logs: Sequence[Log], names: dict[str, int]) -> dict[str, np.ndarray]:
    known = {}
    for heading in logs[0].known:
        if all(heading in log.known for log in logs):
            known[heading] = np.empty(len(names))
            for log in logs:
                known[heading][_indices(log.names, names)] = log.known[heading]
    return known


def _kinds(log: Log) -> tuple[str, ...]:
    return tuple(each + KNOWN if each in log.known else each for each in log.spelled.values())


def _indices(texts: Sequence[str], known: dict[str, int]) -> np.ndarray:
    return np.array([known.setdefault(text, len(known)) for text in texts], np.int64)
