"""Reading the rows of a log that hold notes."""

from collections.abc import Mapping, Sequence

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.support.arrays import Bools
from ocbas_gym.support.display.text import from_cell
from ocbas_gym.tables.cells.numbers import Cells
from ocbas_gym.tables.log import FAILED, Log, Unfinished
from ocbas_gym.tables.notes import (
    AGAIN,
    ANY_NOTE,
    CORRECTED,
    IN_DOUBT,
    LEFT_OUT,
    UNFINISHED,
    WHY_FAILED,
    Note,
)


def notes_in(cells: Cells | None) -> dict[int, Note]:
    """The notes of a log, by row."""
    if cells is None or not ANY_NOTE.search("\n".join(cells.texts)):
        return {}
    found = (
        (row, Note.of_cell(text)) for row, text in enumerate(cells.texts) if not text.isdigit()
    )
    return {row: note for row, note in found if note}


def take_notes(
    numbers: Cells, designs: Cells, results: Sequence[Cells], needed: Sequence[Cells]
) -> Cells | None:
    """Move the notes out of the `numbers`, into a column of their own.

    The other cells are edited so that every row reads as a run: one with no `results` as a failure,
    and a corrected design's under its last name. A note no longer holds if someone has filled in
    one of the `needed` cells beside it.
    """
    notes = notes_in(numbers)
    if not notes:
        return None
    own = [""] * len(numbers.texts)
    for row, note in notes.items():
        is_filled_in = any(each.texts[row].strip() for each in needed)
        if note.kind == AGAIN or not (is_filled_in or note.kind == WHY_FAILED):
            own[row] = numbers.texts[row]
        if not is_filled_in:
            for each in results:
                each.texts[row] = FAILED
        numbers.texts[row] = str(note.number) if note.number >= 0 else ""
    _follow_new_names(designs.texts, notes)
    return numbers._replace(texts=own)


def _follow_new_names(names: list[str], notes: Mapping[int, Note]) -> None:
    renamed = {
        row: note.text for row, note in notes.items() if note.kind == CORRECTED and note.text
    }
    last_names: dict[str, str] = {}
    for row in reversed(range(max(renamed, default=-1) + 1)):
        names[row] = last_names.get(from_cell(names[row]), names[row])
        if row in renamed:
            last_names[renamed[row]] = names[row]


def with_notes_applied(log: Log, notes: Mapping[int, Note]) -> tuple[Log, Bools]:
    """The log, and which of its rows are results that stand. A note is about the last result above
    it that has its design and number."""
    stands = np.ones(len(log.design), bool)
    if not notes:
        return log, stands
    keys = list(zip(log.design.tolist(), log.stream.tolist(), log.number.tolist(), strict=True))
    is_whole = ~log.incomplete
    noted = {keys[row] for row in notes}
    left_out = log.left_out.copy()
    results: dict[tuple[int, int, int], int] = {}
    unfinished: dict[tuple[int, int, int], Unfinished] = {}
    doubts = list(log.doubts)
    for row, key in enumerate(keys):
        if key not in noted:
            continue
        note = notes.get(row)
        above = results.get(key)
        if note is None or note.kind == AGAIN:
            if note and above is not None:
                stands[above] = False
            results[key] = row
            unfinished.pop(key, None)
            continue
        stands[row] = False
        if note.kind in UNFINISHED and (above is None or not is_whole[above]):
            unfinished.pop(key, None)  # to keep them in the order of the file
            unfinished[key] = Unfinished(key[0], key[1], note, again=above is not None)
        elif note.kind == LEFT_OUT and above is not None:
            left_out[above] = True
        if note.kind in (LEFT_OUT, IN_DOUBT) and note.text:
            doubts.append(VerdictWarning(note.text, unsettles=note.kind == IN_DOUBT))
    for design, stream, note, again in unfinished.values():
        if again:
            same_call = (note.number <= log.number) & (log.number < note.number + log.batch)
            stands &= ~(same_call & (log.design == design) & (log.stream == stream))
    outdated = (
        Unfinished(*keys[row][:2], note)
        for row, note in notes.items()
        if note.kind in UNFINISHED
        and (keys[row] not in unfinished or unfinished[keys[row]].note != note)
    )
    noted_log = log._replace(
        left_out=left_out,
        doubts=tuple(doubts),
        unfinished=tuple(unfinished.values()),
        outdated=tuple(outdated),
    )
    return noted_log, stands
