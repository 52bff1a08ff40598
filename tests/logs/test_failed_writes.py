"""A log survives a full disk, a kill, being replaced, and a file system without locks."""

import errno
import itertools
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from ocbas_gym import Experiment, InputError, plan, select_best
from ocbas_gym.errors import DataWarning
from ocbas_gym.live.journal import log_file

LOG = Path("runs.csv")
DESIGNS = ["é", "b"]
FORMS = {
    "one value": ({}, lambda value: value),
    "outputs": ({"objective": "x", "common": True}, lambda value: {"x": value, "y": 1}),
    "batch": ({"batch": 2}, lambda value: [value, value]),
}


class Killed(BaseException):
    pass


class Disk:
    """It takes `room` more bytes, and then raises `error`."""

    def __init__(self, monkeypatch):
        self.room, self.error = np.inf, None
        monkeypatch.setattr(log_file, "_write_all", self.write)
        monkeypatch.setattr(os, "fsync", Mock())

    def write(self, file, data):
        file.write(data[: min(self.room, len(data))])
        self.room -= len(data)
        if self.room < 0:
            self.room = 0
            raise self.error


def told(experiment):
    """The sum of each design's values, and their number."""
    result = experiment.result()
    return np.nan_to_num(result.means * result.replications).tolist(), result.replications.tolist()


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), Killed()], ids=repr)
@pytest.mark.parametrize("form", FORMS)
def test_every_write_cut_at_every_byte_loses_and_doubles_nothing(folder, monkeypatch, form, error):
    """Each step is tried with room for 0, 1, 2... bytes, until it needs no more. Each value is a
    power of two, so the sums show how often it has counted."""
    options, as_a_result = FORMS[form]
    disk = Disk(monkeypatch)
    disk.error = error

    def opened():
        return Experiment(DESIGNS, 99, log=LOG, policy="ea", **options)

    steps = [("ask", 3), ("tell", 1), ("cut off", 0), ("tell", 1), ("tell", 0)]
    sums, counts = [0, 0], [0, 0]
    cuts = 0
    seen = set()
    for value, (kind, which) in zip([0, 1, 0, 2, 4], steps, strict=True):
        before = LOG.read_bytes() if LOG.exists() else b""
        waiting = opened().pending
        run = waiting[which] if waiting else None
        old = sums.copy(), counts.copy()
        if kind == "tell":
            sums[DESIGNS.index(run.design)] += value * options.get("batch", 1)
            counts[DESIGNS.index(run.design)] += options.get("batch", 1)

        def step(experiment, kind=kind, which=which, run=run, value=value):
            if kind == "ask":
                experiment.ask(which)
            elif kind == "tell":
                experiment.tell(run, as_a_result(value))
            else:
                experiment.cut_off(run, 2.5)

        for room in itertools.count():
            LOG.write_bytes(before)
            disk.room = room
            experiment, is_accepted = None, False
            try:
                step(experiment := opened())
                is_accepted = True
            except (InputError, Killed):
                cuts += 1
            has_room, disk.room = disk.room > 0, np.inf
            if before and (contents := LOG.read_bytes()) not in seen:
                seen.add(contents)
                planned = plan(LOG, 9, designs=DESIGNS, objective=options.get("objective"))
                assert planned.statistics.replications.tolist() in (old[1], counts)
            if isinstance(error, Killed) or experiment is None:
                experiment = opened()
            found = told(experiment)
            if is_accepted or found != old:
                assert is_accepted or isinstance(error, Killed)  # or else it has changed nothing
            elif run:
                assert set(experiment.pending) == set(waiting)
                step(experiment)
                found = told(experiment)
            assert found == (sums, counts)
            assert set(experiment.pending) >= set(waiting) - ({run} if kind == "tell" else set())
            if has_room:
                break
    assert cuts > 150
    assert len(rows_of(LOG)) == sum(counts)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("number", ["1", "12"])
def test_a_result_whose_number_was_torn_is_not_taken_for_another_pending_run(folder, number):
    notes = "".join(f"a,,,{each} pending on stream 0 0\n" for each in (1, 12, 120))
    LOG.write_text(f"design,value,time,replication\n{notes}a,7.0,1.0,{number}")
    experiment = Experiment(["a", "b"], 99, log=LOG)
    assert [run.number for run in experiment.pending] == [1, 12, 120]


def simulate(design, rng):
    return rng.normal(design), 1


@pytest.mark.filterwarnings("ignore:.*torn line")
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), Killed()], ids=repr)
@pytest.mark.parametrize("room", [10, 75, 333, 1_500])
def test_select_best_carries_on_after_a_failed_write(folder, monkeypatch, room, error):
    disk = Disk(monkeypatch)
    disk.room, disk.error = room, error
    with pytest.raises((InputError, Killed)):
        select_best(simulate, [0, 1], 40, log=LOG, policy="ea")
    disk.room = np.inf
    select_best(simulate, [0, 1], 40, log=LOG, policy="ea")
    select_best(simulate, [0, 1], 40, log="fresh.csv", policy="ea")
    assert sorted(LOG.read_text().splitlines()) == sorted(
        Path("fresh.csv").read_text().splitlines()
    )


@pytest.mark.parametrize("call", ["replace", "fsync"])
def test_a_log_that_cannot_be_tidied_is_still_whole(folder, monkeypatch, call):
    monkeypatch.setattr(os, call, Mock(side_effect=OSError(errno.EIO, "Input/output error")))
    result = select_best(simulate, [0, 1], 20, log=LOG)
    np.testing.assert_array_equal(plan(LOG, 9).means, result.means)
    assert len(rows_of(LOG)) == 40 and os.listdir() == ["runs.csv"]  # noqa: PTH208


def test_tidying_keeps_a_link_and_the_mode(folder):
    Path("real.csv").touch(0o640)
    LOG.symlink_to("real.csv")
    select_best(simulate, [0, 1], 20, log=LOG)
    assert LOG.is_symlink() and LOG.stat().st_mode & 0o777 == 0o640
    assert len(rows_of("real.csv")) == 20


def as_a_spreadsheet_would(path):
    table = pd.read_csv(path, dtype={"replication": str})
    table.assign(remark="seen").to_csv(path, index=False, sep=";", decimal=",")


REPLACEMENTS = {
    "renamed": lambda: Path("copy.csv").replace(LOG),
    "overwritten": lambda: shutil.copy("copy.csv", LOG),
    "edited": lambda: (as_a_spreadsheet_would("copy.csv"), Path("copy.csv").replace(LOG)),
    "deleted": LOG.unlink,
}


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("how", REPLACEMENTS)
def test_a_log_that_is_replaced_by_an_older_copy_loses_no_rows(folder, how, by_hand):
    calls = itertools.count(1)
    values = []

    def meddling(design, rng):
        {10: lambda: shutil.copy(LOG, "copy.csv"), 20: REPLACEMENTS[how]}.get(next(calls), int)()
        values.append(rng.normal(design))
        return values[-1], 1

    with pytest.warns(DataWarning, match="replaced or edited"):
        if by_hand:
            experiment = Experiment([0, 1], 40, log=LOG)
            while not experiment.done:
                for run in experiment.ask(3):
                    experiment.tell(run, meddling(run.design, run.rng))
        else:
            select_best(meddling, [0, 1], 40, log=LOG)
    planned = plan(LOG, 9)
    counts = planned.statistics.replications
    assert (len(values), counts.sum(), planned.pending.sum()) == (40, 40, 0)
    assert planned.means @ counts == pytest.approx(sum(values))


def test_a_log_that_is_replaced_by_another_file_is_saved_beside_it(folder):
    calls = itertools.count(1)

    def meddling(design, rng):
        if next(calls) == 10:
            LOG.write_text("my notes\n")
        return simulate(design, rng)

    with pytest.raises(InputError, match=r"saved as .*runs\.recovered\.csv"):
        select_best(meddling, [0, 1], 40, log=LOG)
    assert LOG.read_text() == "my notes\n"
    assert plan("runs.recovered.csv", 9).statistics.replications.sum() == 10


@pytest.mark.parametrize("has_flock", [True, False])
def test_jobs_that_share_a_log_get_each_run_once_while_it_is_tidied(folder, monkeypatch, has_flock):
    if not has_flock:
        monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    together = threading.Barrier(3)

    def job(_):
        runs = []
        together.wait(300)
        for _ in range(8):
            with Experiment([0, 1], 999, log=LOG, policy="ea") as experiment:
                for run in experiment.ask():
                    experiment.tell(run, simulate(run.design, run.rng))
                    runs.append((run.name, str(run.number)))
        return runs

    with ThreadPoolExecutor(3) as jobs:
        runs = sorted(itertools.chain(*jobs.map(job, range(3))))
    assert len(set(runs)) == 24
    assert sorted((row["design"], row["replication"]) for row in rows_of(LOG)) == runs
