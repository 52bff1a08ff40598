"""Recorded scikit-learn fits, made by scripts/records/classifiers.py. See envs/classifiers.md."""

import functools
from pathlib import Path

import numpy as np

from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models.base import TabulatedModel, table_law

RECORD = Path(__file__).with_suffix(".npz")


@functools.cache
def classifiers() -> Problem:
    """Return the fits. The value is the test error rate, and the time is in milliseconds."""
    with np.load(RECORD, allow_pickle=False) as record:
        errors = record["mistakes"] / record["tested"]
        times = record["microseconds"] / 1_000
        law = table_law(np.stack((errors, times), axis=-1))
        return TabulatedModel(
            record["names"].tolist(), law, errors.mean(axis=1), times.mean(axis=1)
        )


def fast_classifiers() -> Problem:
    """Return the same fits, with the value named "error". See envs/fastclassifiers.md."""
    plain = classifiers()
    assert plain.true_means is not None and plain.mean_times is not None
    errors = {"error": (plain.law(1), plain.true_means)}
    return TabulatedModel.with_outputs(plain.names, errors, plain.mean_times, {}, factors=None)
