"""Runs a user's own sampler, and ends the study for it at the budget or the confidence."""

import itertools
from numbers import Integral

from ocbas_gym.errors import InputError
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.pending import Pending
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler

_RETEST = 1.05  # the confidence is tested again when the results have grown by this factor


class ExternalSampler(Sampler):
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._tested_at = 0  # the number of results
        self._is_confident = False

    def propose(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        if study.is_spent(pending.total) or self._has_reached_confidence(study, pending):
            return []
        designs: list[int] = []
        for design in itertools.islice(self._sampler.propose(study, pending.copy(), n), n):
            is_an_index = isinstance(design, Integral) and 0 <= design < study.size
            if not is_an_index or study.results.excluded[design]:
                raise InputError(
                    f"{study.allocation.label} proposed {design!r:.80}. A sampler must return "
                    f"indices from 0 to {study.size - 1}, of designs that `study.allowed` marks."
                )
            if not study.is_spent(pending.total + len(designs) * study.batch):
                designs.append(int(design))
        return designs

    def _has_reached_confidence(self, study: LiveStudy, pending: Pending) -> bool:
        """Once it seems so, wait for the pending runs, which are the slow ones, and test again."""
        results = study.results
        if not results.question.confidence or results.size == self._tested_at:
            return self._is_confident
        if (not pending) if self._is_confident else results.size >= _RETEST * self._tested_at:
            self._tested_at = results.size
            self._is_confident = verdict_of(results.copy(), seed=0).confident
        return self._is_confident
