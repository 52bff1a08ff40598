"""Reading a log as people save it. Every dropped row is reported, and every fault is named."""

import contextlib
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import DataWarning, InputError, flag, warn
from ocbas_gym.tables import checks
from ocbas_gym.tables.cells.grid import key
from ocbas_gym.tables.cells.numbers import looks_numeric
from ocbas_gym.tables.cells.sources import Source, source_of, text_source
from ocbas_gym.tables.columns import Columns, find_columns
from ocbas_gym.tables.joining import joined
from ocbas_gym.tables.log import TIME, Log
from ocbas_gym.tables.long_tables import NOTE, LongTable, long_table, parsed, replication_labels
from ocbas_gym.tables.noted_rows import notes_in, with_notes_applied
from ocbas_gym.tables.outputs import Headings, Wanted, headings_of
from ocbas_gym.tables.run_states import unfinished_rows
from ocbas_gym.tables.torn_writes import complete_length
from ocbas_gym.tables.wide import wide_cells

_OUR_HEADER = re.compile(rb"design,[^\n]*,time,([^\n]*,)?replication\n")
_GLANCE = 100_000  # characters


class Reading(NamedTuple):
    """The options for reading a log."""

    columns: Columns = Columns()
    encoding: str | None = None
    decimal: str | None = None
    wide: bool = False  # a column for each design, and a row for each replication
    header: bool | None = None  # whether a wide log has one, if the user says
    outputs: Wanted = ()  # if it is to be read for its outputs
    paired: bool = False  # whether the user says that it has common random numbers
    # For a study, a log of ours is read as an experiment would read it: it may have no result yet,
    # and the verdict looks for repeated runs.
    for_a_study: bool = False
    fewest_designs: int = 2


def read_log(given: Any, reading: Reading) -> Log:
    """Read a file, a DataFrame or a list of them, and warn of anything that looks like a
    mistake."""
    tables = _listed(given)
    files, logs = zip(*(_read_one(table, reading) for table in tables), strict=True)
    name = files[0]
    log = logs[0]
    if len(logs) > 1:
        name = f"{name} and {len(logs) - 1:,} more"
        log = checks.without_repeated_jobs(name, joined(files, logs).with_seeds_apart())
    else:
        log = log.with_seeds_apart()
    if not reading.fewest_designs <= len(log.names) <= limits.DESIGNS:
        fix = " If some have not run yet, list them all in designs (--designs)."
        raise InputError(
            f"{name} must hold at least two designs and at most {limits.DESIGNS:,}, but has "
            f"{len(log.names):,}.{fix if reading.for_a_study and len(log.names) < 2 else ''}"
        )
    if not log.timed:
        warn(
            f"{name} has no column of times, so each replication counts as 1, and budgets are in "
            "replications. If it has one, name it with --time-column (time_column=).",
            DataWarning,
        )
    may_be_new = reading.for_a_study and (log.layout.is_ours or not len(log.design))
    if reading.fewest_designs:  # or else the names are matched to designs that were given
        checks.check_names(name, log)
    checks.check_designs(name, log, needs_results=not may_be_new)
    return log


def _listed(given: Any) -> list[Any]:
    if (
        isinstance(given, str | bytes)
        or hasattr(given, "columns")
        or not hasattr(given, "__iter__")
    ):
        return [given]
    tables = list(given)
    if not tables:
        raise InputError("The list of logs is empty.")
    paths = [Path(table).resolve() for table in tables if isinstance(table, str | os.PathLike)]
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{repeated[0].name} is among the logs twice. Give each once.")
    if len(paths) > 1 and sum(p.stat().st_size for p in paths if p.is_file()) > limits.LOG_BYTES:
        raise InputError(
            f"The logs together are larger than the limit of {limits.LOG_BYTES:,} bytes."
        )
    return tables


def _read_one(given: Any, reading: Reading) -> tuple[str, Log]:
    source = source_of(given, reading.encoding, _without_a_torn_end)
    has_header = None if reading.header is None else flag("header", reading.header)
    if flag("wide", reading.wide):
        if reading.outputs:
            raise InputError(
                "A wide log holds one output, so it does not go with an objective or constraints. "
                "Give a table with a row for each replication, and a column for each output."
            )
        header, cells = wide_cells(source, has_header)
        table = LongTable(cells, header.delimiter, len(header.cells), {})
    elif has_header is False:
        raise InputError("Only a wide log can go without a header. Add --wide (wide=True).")
    else:
        try:
            table = long_table(source, reading.columns, reading.outputs, decimal=reading.decimal)
        except InputError:
            if reading.for_a_study and (log := _with_no_results(source)):
                return source.name, log
            raise
    if rows := checks.summary_rows(source.name, table.cells):
        table = table.without(rows)
    unfinished, doubts = unfinished_rows(table.cells.get("state"))
    table = table.without(unfinished) if unfinished else table
    log = parsed(source, table, reading.decimal).labelled(replication_labels(table))
    log = log._replace(doubts=tuple(doubts))
    for doubt in () if reading.for_a_study else doubts:  # a study's verdict gives them
        warn(doubt.text, DataWarning)
    log, table = _without_notes(log, table)
    if not len(log.design):
        return source.name, log
    if reading.paired:
        checks.check_order(log, table.cells)
    apart = log.with_seeds_apart()
    log = log._replace(doubts=(*log.doubts, *checks.check_steps(source.name, apart, table.cells)))
    streaks = not (reading.for_a_study and log.layout.is_ours)
    log = log.without_replaced_failures()
    return source.name, checks.only_replications(source.name, log, streaks)


def _without_a_torn_end(path: Path, data: bytes) -> bytes:
    """Drop a last write that a kill or a full disk cut short, if the log is one of ours."""
    if not _OUR_HEADER.match(data):
        return data
    try:
        kept = complete_length(data, lambda part: _first_output_of(text_source(path, part)))
    except InputError:  # the fault is named when the whole file is read
        return data
    if kept < len(data):
        warn(f"{path} ends in a torn line, {data[kept:]!r:.80}. It is left out.", DataWarning)
    return data[:kept]


def _first_output_of(source: Source) -> Log:
    return _as_written(source, lambda names: names[:1])


def _without_notes(log: Log, table: LongTable) -> tuple[Log, LongTable]:
    log, stands = with_notes_applied(log, notes_in(table.cells.get(NOTE)))
    if stands.all():
        return log, table
    return log.only(stands), table.without(set(np.flatnonzero(~stands).tolist()))


def parse_journal(source: Source, outputs: Sequence[str]) -> Log:
    """Parse a log that a live study is to continue. Every row is taken to be a replication."""
    try:
        return _as_written(source, outputs)
    except InputError:
        if log := _with_no_results(source):
            return log
        raise


def _as_written(source: Source, outputs: Wanted) -> Log:
    table = long_table(source, Columns(), outputs, timed=True)
    return _without_notes(parsed(source, table, None), table)[0].without_replaced_failures()


def _with_no_results(source: Source) -> Log | None:
    """Parse a log of ours that has no result yet, or return None. Its header is only a guess at the
    outputs, so it suits any goal."""
    if not source.text.startswith("design,") or _shows_a_number(source.text):
        return None
    try:
        log = _first_output_of(source)
    except InputError:
        return None
    if log.has_results or not log.layout.is_ours:
        return None
    return log._replace(value=np.full(len(log.design), np.nan), outputs={}, spelled={})


def _shows_a_number(text: str) -> bool:
    """Return whether the first column of results has a number, which saves parsing a large log
    twice."""
    with contextlib.suppress(csv.Error):
        rows = csv.reader(io.StringIO(text[:_GLANCE], newline=""))
        return any(looks_numeric(cell) for row in rows for cell in row[1:2])
    return False


def simulated_outputs(path: Path) -> list[str]:
    """Return the outputs that the results in a log have shown."""
    if _with_no_results(source_of(path, repair=_without_a_torn_end)):
        return []
    return list(headings_in(path, Reading()).simulated)


def headings_in(given: Any, reading: Reading) -> Headings:
    """Return a log's headings. The run time is among the simulated outputs, if it has a column."""
    source = source_of(_listed(given)[0], reading.encoding, _without_a_torn_end)
    found = find_columns(source, reading.columns, timed=False, valued=False)
    headings = headings_of(source.name, found, reading.columns, ())
    times = {TIME: found.positions[TIME]} if TIME in found.positions else {}
    return headings._replace(simulated=headings.simulated | times)


def outputs_in(given: Any, reading: Reading) -> list[str]:
    """Return the names that an objective or a constraint may use."""
    simulated, known, _ = headings_in(given, reading)
    return [*simulated, *(name for name in known if key(name) != "design")]
