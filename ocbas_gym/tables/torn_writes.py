"""Finding where the last complete write ends, in a log whose writer may have been killed."""

import contextlib
import warnings
from collections.abc import Callable
from typing import TypeAlias

from ocbas_gym.errors import InputError
from ocbas_gym.support.files import unicode_encoding
from ocbas_gym.tables.log import BATCH, REPLICATION, Log
from ocbas_gym.tables.notes import ANY_NOTE

Parser: TypeAlias = Callable[[bytes], Log]


def complete_length(data: bytes, parse: Parser) -> int:
    """Return the length of the data without a torn last line, or a partly written batch."""
    with warnings.catch_warnings(action="ignore"):  # the caller parses what is kept
        return _without_a_partial_batch(data[: _without_a_torn_line(data, parse)], parse)


def _without_a_torn_line(data: bytes, parse: Parser) -> int:
    ends = [end.encode(unicode_encoding(data)) for end in "\r\n"]
    kept = max(data.rfind(end) + len(end) if end in data else 0 for end in ends)
    if kept in (0, len(data)):
        return len(data)
    before = parse(data[:kept])
    is_numbered = REPLICATION in before.layout.positions
    if len(before.design) and not is_numbered:  # another program wrote it
        return len(data)
    with contextlib.suppress(InputError):  # an editor may have dropped only the last newline
        log = parse(data)
        is_note = ANY_NOTE.search(data[kept:].decode(log.layout.encoding, "replace"))
        if not is_numbered or _last_line_is_complete(log, before, bool(is_note)):
            return len(data)
    return kept


def _last_line_is_complete(log: Log, before: Log, is_note: bool) -> bool:
    """Judge a last line that has no newline. The replication's cell is the last to be written."""
    if log.layout.encoding != before.layout.encoding:  # it ends inside a character
        return False
    if len(log.design) <= len(before.design):
        streams = {(run.design, run.note.number): run.note.stream for run in before.unfinished}
        same_streams = all(
            streams.get((run.design, run.note.number), run.note.stream) == run.note.stream
            for run in log.unfinished
        )
        return (is_note and same_streams) or not (len(log.design) or before.unfinished)
    design = log.design[-1]
    number = int(log.number[-1])
    # A note that was torn short reads as a failure with no time.
    if number < 0 or (log.failed[-1] and not log.time[-1]):
        return False
    # A number that was torn short is one that its design has already, or begins an awaited one.
    is_repeated = ((before.design == design) & (before.number == number)).any()
    begins_another = any(
        run.design == design
        and str(run.note.number).startswith(str(number))
        and (run.note.number != number or (run.again and not is_note))
        for run in before.unfinished
    )
    follows = len(before.design) and (before.design[-1], before.number[-1]) == (design, number - 1)
    return not (is_repeated or begins_another) and bool(log.batch == 1 or follows)


def _without_a_partial_batch(data: bytes, parse: Parser) -> int:
    """A call's rows are written together, below the note that says that it is pending."""
    encoding = unicode_encoding(data)
    newline = "\n".encode(encoding)
    body = data.removesuffix(newline)
    if newline not in body or BATCH.encode(encoding) not in data[: data.index(newline)]:
        return len(data)
    try:
        last = parse(data[: data.index(newline)] + data[body.rindex(newline) :])
    except InputError:
        return len(data)
    written = int(last.number[0]) % last.batch if len(last.number) else 0
    if not written:
        return len(data)
    kept = len(body.rsplit(newline, written)[0]) + len(newline)
    before = parse(data[:kept])
    call = last.names[0], last.number[0] - written + 1
    is_awaited = any(
        (before.names[run.design], run.note.number) == call for run in before.unfinished
    )
    return kept if is_awaited else len(data)
