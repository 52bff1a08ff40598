"""Joining several logs into one, such as those that the tasks of a job array leave."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.tables.log import KNOWN, Log


def joined(files: Sequence[str], logs: Sequence[Log]) -> Log:
    """Join the logs, matching their designs by name."""
    logs = _with_the_same_outputs(logs)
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
    unfinished = []
    for log in logs:
        design = _indices(log.names, names)
        stream = _indices(log.common_seeds or [""], seeds)
        designs.append(design[log.design])
        streams.append(stream[log.stream])
        unfinished += [
            run._replace(design=int(design[run.design]), stream=int(stream[run.stream]))
            for run in log.unfinished
        ]
    labels = [log.labels.get(n, "") for log in logs for n in log.number.tolist()]
    numbers = np.concatenate([log.number for log in logs])
    whole = Log(
        names=list(names),
        design=np.concatenate(designs),
        value=np.concatenate([log.value for log in logs]),
        time=np.concatenate([log.time for log in logs]),
        failed=np.concatenate([log.failed for log in logs]),
        number=np.where(np.array(list(map(bool, labels)), bool), -1, numbers),
        stream=np.concatenate(streams),
        seconds=np.concatenate([log.seconds for log in logs]),
        left_out=np.concatenate([log.left_out for log in logs]),
        common_seeds=list(seeds) if logs[0].common else [],
        layout=logs[0].layout,
        doubts=tuple(doubt for log in logs for doubt in log.doubts),
        settings={name: own for log in logs for name, own in log.settings.items()},
        by_columns=all(log.by_columns for log in logs),
        by_rng=logs[0].by_rng,
        batch=max(log.batch for log in logs),
        unfinished=tuple(unfinished),
        outputs={
            name: np.concatenate([log.outputs[name] for log in logs])
            for name in logs[0].outputs
            if all(name in log.outputs for log in logs)
        },
        known=_known(logs, names),
        spelled=logs[0].spelled,
        percent=frozenset().union(*(log.percent for log in logs)),
    ).labelled(labels)
    return _without_those_finished_elsewhere(whole) if whole.common else whole


def _without_those_finished_elsewhere(log: Log) -> Log:
    """Drop unfinished runs that another file has finished. Under common random numbers, a seed and
    a number identify the same run in every file."""
    if not log.unfinished:
        return log
    done = set(zip(log.design.tolist(), log.stream.tolist(), log.number.tolist(), strict=True))
    left = {(run.design, run.stream, run.note.number): run for run in log.unfinished}
    return log._replace(unfinished=tuple(run for key, run in left.items() if key not in done))


def _with_the_same_outputs(logs: Sequence[Log]) -> list[Log]:
    """Give the outputs of the other logs to any that has no result yet."""
    like = next((log for log in logs if log.has_results), logs[0])
    return [
        log
        if log.has_results
        else log._replace(
            spelled=like.spelled,
            outputs={name: np.full(len(log.design), np.nan) for name in like.outputs},
        )
        for log in logs
    ]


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
