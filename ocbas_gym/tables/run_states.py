"""The column in which a tuner or a scheduler says whether each run finished."""

import re
from collections.abc import Sequence

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.cells.grid import key
from ocbas_gym.tables.cells.numbers import Cells, looks_numeric
from ocbas_gym.tables.log import FAILED

_UNFINISHED = re.compile(r"running|waiting|pending|queued|scheduled|submitted|paused|in progress")
_STOPPED = re.compile(
    r"(pruned|(early )?stopped|cancell?ed|killed|aborted|abandoned|interrupted|preempted)\b.*"
)
_FAILED = re.compile(r"(\w+ )?(fail|error|crash|timeout|timed out|memout|out of memory).*")
_NEGATED = re.compile(r"(no|not|without) ")


def _rows_whose_state(states: Cells, pattern: re.Pattern[str]) -> set[int]:
    """Match a state however it is spelled, such as "EARLY_STOPPED" or "TrialState.PRUNED"."""
    words = {
        text: key(text.rpartition("State.")[2].replace("_", " ")) for text in set(states.texts)
    }
    found = {
        text for text, word in words.items() if pattern.fullmatch(word) and not _NEGATED.match(word)
    }
    return {row for row, text in enumerate(states.texts) if text in found} if found else set()


def mark_failures(states: Cells, results: Sequence[Cells]) -> None:
    """Edit the cells of the runs that did not end well, so that they read as failures.

    A run that was stopped early holds only its value so far, which is dropped. A number beside a
    failure may be a penalty, so that of the first result stands in for the run.
    """
    for row in _rows_whose_state(states, _STOPPED):
        for column in results:
            column.texts[row] = FAILED
    for row in _rows_whose_state(states, _FAILED):
        for column in results:
            cell = column.texts[row]
            if not looks_numeric(cell):
                column.texts[row] = cell if cell.startswith(f"{FAILED}=") else FAILED
            elif column is results[0]:  # a cell that is typed as a number keeps that type
                column.texts[row] = type(cell)(f"{FAILED}={cell.strip()}")


def unfinished_rows(states: Cells | None) -> tuple[set[int], list[VerdictWarning]]:
    """Return the rows of runs that have not ended, and the doubt that they raise."""
    rows = _rows_whose_state(states, _UNFINISHED) if states else set()
    if not (states and rows):
        return rows, []
    text = (
        f"{states.where(min(rows))}: leaving out {counted(len(rows), 'run')} that had not ended. "
        "Slow runs may be unlike the rest, so export the table again once they have."
    )
    return rows, [VerdictWarning(text)]
