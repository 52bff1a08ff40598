"""The sampler of a live search: each step of the search becomes a queue of runs."""

import collections
import itertools
import math

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.pending import Pending
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.policies.samplers.rules import RuleSampler
from ocbas_gym.policies.surface.search import Search

_REFIT = 2  # a selection is interrupted to consult the model when its runs have grown so much
_SELECTION_STEP = 0.01  # runs in a step of the selection, for each design


class SearchSampler(Sampler):
    """Searches, and then hands over to the default rule, which goes by the designs' own runs."""

    def __init__(self, study: LiveStudy) -> None:
        if study.allocation.warmup is not None:
            raise InputError("With factors most designs never run, so there is no warmup to give.")
        results = study.results
        self._search = Search(results.question, results.among_tried, results.model)
        self._selection: RuleSampler | None = None
        self._rows_seen = -1
        self._queue: collections.deque[int] = collections.deque()
        self.shares_seeds = False

    def propose(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        results = study.results
        if self._selection and not self._selection.covers(study, pending):
            self._selection = None  # a new design was run from outside, as during an outage
            self._rows_seen = -1
        is_stale = results.among_tried and results.size >= _REFIT * self._rows_seen
        is_selecting = self._selection and not is_stale
        if is_selecting and ((designs := self._select(study, pending, n)) or pending):
            return designs
        if study.is_spent(pending.total):
            return []
        if designs := self._from_the_queue(study, pending, n):
            return designs
        self._update(study, pending)
        if self._selection:
            return self._select(study, pending, n)
        self._plan_a_step(study, pending)
        return self._from_the_queue(study, pending, n)

    def _select(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        assert self._selection
        designs = self._selection.propose(study, pending, n)
        self.risk = self._selection.risk
        return designs

    def _from_the_queue(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        designs: list[int] = []
        while self._queue and len(designs) < n:
            if study.is_spent(pending.total + len(designs) * study.batch):
                break
            design = self._queue.popleft()
            if not self._keeps_failing(study, design):
                designs.append(design)
        return designs

    def _keeps_failing(self, study: LiveStudy, design: int) -> bool:
        """Return whether the design has only failed, and has failed since its runs were queued."""
        failures = study.results.failures[design]
        if failures < ENOUGH or study.results.successes[design]:
            return False
        key = study.results.registry.keys(np.array([design]))
        return bool(failures > self._search.data.failures_of(key).item())

    def _update(self, study: LiveStudy, pending: Pending) -> None:
        """Show the search any new results, and begin or end the selection as it says.

        A selection ends only if a verdict agrees, so the model is then fitted afresh, as a
        verdict's is.
        """
        results = study.results
        search = self._search
        if self._rows_seen == results.size:
            return
        self._rows_seen = results.size
        search.update(results.search_data(), afresh=self._selection is not None)
        if search.goes_by_own_runs:
            designs = None
        elif search.is_over(results.rows.design):
            designs = np.union1d(results.tried, pending.designs)
        else:
            self._selection = None
            self.risk = 1.0
            return
        if self._selection is None:
            self.shares_seeds = True
            least_step = _SELECTION_STEP * (study.size if designs is None else len(designs))
            self._selection = RuleSampler(Learned(), study, designs, least_step)

    def _plan_a_step(self, study: LiveStudy, pending: Pending) -> None:
        committed = study.committed(pending.total)
        left = study.horizon(committed) - committed
        pending = study.results.by_keys(pending)
        self.shares_seeds = self._search.shares_seeds(pending, left)
        runs = self._search.next_runs(pending, left, study.step, study.batch)
        runs = study.results.registered(runs)
        self.runs_finalists = self._search.is_in_finals
        calls = [[design] * math.ceil(count / study.batch) for design, count in runs]
        # The designs take turns, so that a drift affects them alike, and a failing one shows early.
        turns = itertools.chain.from_iterable(itertools.zip_longest(*calls))
        self._queue += [design for design in turns if design is not None]
