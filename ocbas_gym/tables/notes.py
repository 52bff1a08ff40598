"""The notes in a log: unfinished runs, corrections, and runs that must not count.

A note is written in the `replication` cell, so that the log needs no extra column and its numeric
columns stay numeric. docs/reference/formats.md lists the notes.
"""

import re
from typing import NamedTuple

from ocbas_gym.support.display.text import printable

PENDING = "pending"
CUT_OFF = "cut off"
AGAIN = "again"  # this and the next stand beside a result
WHY_FAILED = "failed"
LEFT_OUT = "left out"
IN_DOUBT = "in doubt"
CORRECTED = "corrected"
UNFINISHED = PENDING, CUT_OFF

_KINDS = "|".join((PENDING, CUT_OFF, AGAIN, WHY_FAILED, LEFT_OUT, IN_DOUBT, CORRECTED))
_GRAMMAR = (
    rf"\s*(?:(?P<number>\d{{1,13}}) )?(?P<kind>{_KINDS})"
    r"(?: after (?P<lasted>\d+\.?\d*(?:e[-+]?\d+)?))?"
    r"(?: on stream (?P<stream>\d{1,19} \d{1,19}))?"
    r"(?:: (?P<text>.*)|\s*)"
)
# Another program may have changed the spaces to no-break ones.
ANY_NOTE = re.compile(_KINDS.replace(" ", r"\s"))
_NOTE = re.compile(_GRAMMAR.replace(" ", r"\s"))


def numbered(kind: str, number: int, lasted: float, stream: tuple[int, ...]) -> str:
    """Format a note about one run. The arguments are the fields of a `Note`."""
    after = f" after {lasted!r}" if lasted else ""
    on_stream = f" on stream {stream[0]} {stream[1]}" if stream else ""
    return f"{number} {kind}{after}{on_stream}"


class Note(NamedTuple):
    kind: str
    number: int = -1  # of the replication, from 1
    lasted: float = 0.0  # how long an unfinished run is known to take, at least
    stream: tuple[int, ...] = ()  # of an unfinished run that has one of its own
    text: str = ""  # a reason, or the name that a corrected design had

    def __str__(self) -> str:
        cell = self.kind if self.number < 0 else numbered(*self[:4])
        return f"{cell}: {printable(self.text)}" if self.text else cell

    @classmethod
    def of_cell(cls, cell: str) -> "Note | None":
        found = _NOTE.fullmatch(cell)
        kind = " ".join(found["kind"].split()) if found else ""
        if not found or bool(found["number"]) == (kind in (IN_DOUBT, CORRECTED)):
            return None
        return cls(
            kind,
            int(found["number"] or -1),
            float(found["lasted"] or 0),
            tuple(map(int, (found["stream"] or "").split())),
            found["text"] or "",
        )
