"""Parsing a table with a row for each replication into a log."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.support.arrays import Bools, Ints
from ocbas_gym.support.display.text import from_cell
from ocbas_gym.tables import checks
from ocbas_gym.tables.cells.grid import read_rows
from ocbas_gym.tables.cells.numbers import (
    Cells,
    decimal_mark,
    in_percent,
    is_not_available,
    parse_numbers,
)
from ocbas_gym.tables.cells.sources import Source
from ocbas_gym.tables.cells.units import begin_with_units
from ocbas_gym.tables.columns import Columns, check_shape, find_columns
from ocbas_gym.tables.log import (
    BATCH,
    BY_RNG,
    CLOCK,
    COMMON_SEED,
    FAILED,
    REPLICATION,
    TIME,
    Log,
    LogLayout,
)
from ocbas_gym.tables.noted_rows import take_notes
from ocbas_gym.tables.outputs import (
    Headings,
    OutputColumn,
    Wanted,
    both_kinds,
    headings_of,
    holds_numbers,
    known_by_row,
    parsed_known,
    parsed_outputs,
)
from ocbas_gym.tables.run_states import mark_failures
from ocbas_gym.tables.setting_columns import names_from, plain_settings, settings_by_design

NOTE = "note"  # among a table's cells, if it has any notes
_NO_HEADINGS = Headings({}, {}, {})


class LongTable(NamedTuple):
    """A log's cells by their role, before any is converted to a number."""

    cells: dict[str, Cells]
    delimiter: str
    width: int
    positions: dict[str, int]
    headings: Headings = _NO_HEADINGS
    columns: Mapping[int, Cells] = {}  # of those headings, by position
    settings: Mapping[str, Cells] = {}  # by heading, with their numbers as Python writes them
    marked: Mapping[str, int] = {}  # the positions of the columns that are headed as settings
    by_columns: bool = False  # see `Log`

    def without(self, rows: set[int]) -> "LongTable":
        kept = [row for row in range(len(self.cells["value"].texts)) if row not in rows]
        return self._replace(
            cells={role: cells.only(kept) for role, cells in self.cells.items()},
            columns={position: cells.only(kept) for position, cells in self.columns.items()},
            settings={heading: cells.only(kept) for heading, cells in self.settings.items()},
        )


def long_table(
    source: Source,
    columns: Columns,
    outputs: Wanted,
    timed: bool = False,
    decimal: str | None = None,
) -> LongTable:
    located = find_columns(source, columns, timed, valued=not outputs)
    header, design, positions = located
    try:
        headings = headings_of(source.name, located, columns, outputs) if outputs else _NO_HEADINGS
    except InputError:
        check_shape(source, header, outputs(()) if callable(outputs) else outputs)
        raise
    further = [*headings.simulated.values(), *headings.known.values(), *located.settings.values()]
    texts, lines = read_rows(source, header, [*positions.values(), *design, *further])
    further_texts = texts[len(positions) + len(design) :]
    texts = texts[: len(positions) + len(design)]

    def cells(texts: list[str], position: int) -> Cells:
        column = f"column {position + 1} ({header.cells[position].strip()})"
        return Cells(texts, lambda row: f"{source.name}, line {lines[row]}, {column}")

    found = {
        role: cells(each, positions[role]) for role, each in zip(positions, texts, strict=False)
    }
    by_position = {at: cells(each, at) for at, each in zip(further, further_texts, strict=True)}
    found["design"] = cells(texts[-1], design[-1])
    naming = list(map(cells, texts[len(positions) :], design))
    by_columns = len(design) > 1 or header.keys[design[0]] != "design"
    own = zip(design, naming, strict=True) if by_columns else ()
    given = {heading: by_position[at] for heading, at in located.settings.items()}
    given |= {located.heading(at): each for at, each in own}
    settings = plain_settings(given, decimal, header.delimiter)
    if len(design) > 1:
        found["design"] = cells(names_from(settings), design[0])
    elif settings and not by_columns and not all(map(str.strip, texts[-1])):
        each = zip(texts[-1], names_from(settings), strict=True)
        found["design"] = cells([name if name.strip() else made for name, made in each], design[0])
    if REPLICATION in found:
        simulated = {heading: by_position[at] for heading, at in headings.simulated.items()}
        needed = [simulated[each] for each in headings.spelled.values() if each in simulated]
        needed += [found[role] for role in ("value", TIME) if role in found]
        results = list(simulated.values()) if outputs else [found["value"]]
        if notes := take_notes(found[REPLICATION], found["design"], results, needed):
            found[NOTE] = notes
    if outputs:  # the checks of a table's shape need any one column of results
        results = [
            by_position[headings.simulated[h]]
            for h in headings.spelled.values()
            if h in headings.simulated
        ]
        found["value"] = [*results, found.get(TIME, found["design"])][0]
    if "state" in found:
        mark_failures(found["state"], results if outputs else [found["value"]])
    for position, column in zip(design, naming, strict=True):
        if len(design) > 1 and position not in located.settings.values():
            checks.check_factor(column, found["value"])
    positions = positions | {"design": design[0]}
    table = LongTable(found, header.delimiter, len(header.cells), positions, headings, by_position)
    table = table._replace(settings=settings, marked=located.settings, by_columns=by_columns)
    return table.without({0}) if _begins_with_units(found) else table


def _begins_with_units(cells: dict[str, Cells]) -> bool:
    """Return whether the first row has no number, and its design has no other row."""
    names = cells["design"].texts
    if not names or names.count(names[0]) > 1:
        return False
    results = [cells[role] for role in ("value", TIME) if role in cells]
    return begin_with_units(results, is_named=names[0].strip() not in ("", "-"))


def parsed(source: Source, table: LongTable, decimal: str | None) -> Log:
    return (_with_outputs if table.headings.spelled else _plain)(source, table, decimal)


def replication_labels(table: LongTable) -> list[str]:
    """Return each row's label, such as an instance's name, where that replaces its replication
    number."""
    texts = table.cells[REPLICATION].texts if REPLICATION in table.cells else []
    distinct = list(set(texts))
    labels = {
        text: "" if number >= 0 or is_not_available(text) else from_cell(text)
        for text, number in zip(distinct, _whole_numbers(distinct), strict=True)
    }
    return [labels[text] for text in texts] if any(labels.values()) else []


def _with_outputs(source: Source, table: LongTable, decimal: str | None) -> Log:
    simulated, known_at, spelled = table.headings
    wanted = list(spelled.values())
    columns = {
        heading: OutputColumn.of(table.columns[position])
        for heading, position in simulated.items()
        if heading in wanted or holds_numbers(table.columns[position])
    }
    needed = [heading for heading in wanted if heading in columns and heading not in known_at]
    rows = len(table.cells["design"].texts)
    failed, lost = _failures_among(columns, needed, rows)
    marks = np.where(lost, FAILED, np.where(failed, f"{FAILED}=0", "0")).tolist()
    if decimal is None:
        settings = [table.columns[at] for h, at in known_at.items() if h in wanted]
        times = [table.cells[TIME]] if TIME in table.cells else []
        numbers = [*(column.cells for column in columns.values()), *times, *settings]
        decimal = decimal_mark(numbers, table.delimiter)
    roles = table.cells | {"value": table.cells["value"]._replace(texts=marks)}
    log = _plain(source, table._replace(cells=roles), decimal)

    values = parsed_outputs(columns, wanted, decimal)
    known_cells = {heading: table.columns[position] for heading, position in known_at.items()}
    first_known, known = parsed_known(known_cells, wanted, log)
    for heading in set(wanted) & set(known) & set(values):
        own = known_by_row(known_cells[heading], log.layout)
        given = ~(columns[heading].lacking | columns[heading].failed | np.isnan(own))
        if not np.allclose(values[heading][given], own[given]):
            raise both_kinds(heading)
    lead = next((heading for heading in wanted if heading not in known), TIME)
    return log._replace(
        value=np.where(lost, np.nan, values.get(lead, log.time)),
        layout=log.layout._replace(outputs={h: simulated[h] for h in values}, known=known_at),
        outputs={h: np.where(columns[h].failed, np.nan, each) for h, each in values.items()},
        known=known,
        first_known=first_known,
        spelled=spelled,
        percent=frozenset(
            heading
            for heading, position in (simulated | known_at).items()
            if in_percent(table.columns[position])
        ),
    )


def _failures_among(
    columns: Mapping[str, OutputColumn], needed: list[str], rows: int
) -> tuple[Bools, Bools]:
    """Return the rows that have failed for a goal that reads these outputs, and those of them that
    have no value. Only the first output can have a stand-in value."""
    failed, lost = np.zeros((2, rows), bool)
    for heading in needed:
        column = columns[heading]
        lost |= column.lacking if heading == needed[0] else column.lacking | column.failed
        failed |= lost | column.failed
    if columns and not needed:  # it reads only the run time, which a run that crashed has not given
        gave_none = np.all([each.failed | each.lacking for each in columns.values()], axis=0)
        failed = lost = gave_none & np.any([each.failed for each in columns.values()], axis=0)
    return failed, lost


def _plain(source: Source, table: LongTable, decimal: str | None) -> Log:
    values, failed, lost = _failures(table.cells)
    times = table.cells.get("time")
    if times and lost.any():  # a failed run may have no time either
        times = times._replace(
            texts=[
                "0" if gone and (not t.strip() or is_not_available(t)) else t
                for t, gone in zip(times.texts, lost, strict=True)
            ]
        )
    if decimal is None:
        decimal = decimal_mark([values, times] if times else [values], table.delimiter)
    one_of("decimal mark", decimal, (".", ","))
    names, design = _index_names(table.cells["design"])
    value = parse_numbers(values, decimal, -limits.MAGNITUDE, is_result=True)
    value[lost] = np.nan
    seeds: dict[str, int] = {}
    stream = np.zeros(len(design), np.int64)
    seed_cells = table.cells[COMMON_SEED].texts if COMMON_SEED in table.cells else []
    if seed_cells:
        index = {
            cell: seeds.setdefault(cell.strip().removesuffix(BY_RNG), len(seeds))
            for cell in dict.fromkeys(seed_cells)
        }
        stream[:] = list(map(index.__getitem__, seed_cells))
    seconds = np.full(len(design), np.nan)
    if CLOCK in table.cells:
        seconds = OutputColumn.of(table.cells[CLOCK]).values(decimal)
    batch = _whole_numbers(table.cells[BATCH].texts[:1]) if BATCH in table.cells else ()
    return Log(
        names,
        design,
        value,
        parse_numbers(times, decimal, 0) if times else np.ones(len(design)),
        failed,
        _whole_numbers(table.cells[REPLICATION].texts)
        if REPLICATION in table.cells
        else np.full(len(design), -1),
        stream,
        seconds,
        np.zeros(len(design), bool),
        list(seeds),
        LogLayout(
            source.encoding,
            table.delimiter,
            decimal,
            table.width,
            table.positions,
            settings=table.marked,
        ),
        settings=settings_by_design(table.settings, names, design),
        by_columns=table.by_columns,
        by_rng=any(cell.strip().endswith(BY_RNG) for cell in seed_cells[:1]),
        batch=int(max([1, *batch])),
    )


def _failures(cells: dict[str, Cells]) -> tuple[Cells, Bools, Bools]:
    """Return the values with a number in every cell, the failures, and the failures with no
    value."""
    texts = list(cells["value"].texts)
    failed, lost = np.zeros((2, len(texts)), bool)
    every = "".join(texts).lower()
    if FAILED in every or "n" in every:  # as every word for no value has
        for row, text in enumerate(map(str.strip, texts)):
            mark, _, stand_in = text.partition("=")
            if mark == FAILED or is_not_available(text):
                failed[row] = True
                lost[row] = not stand_in
                texts[row] = type(texts[row])(stand_in or "0")
    return cells["value"]._replace(texts=texts), failed, lost


def _whole_numbers(texts: list[str]) -> Ints:
    def read(text: str) -> int:
        found = re.fullmatch(r"\s*(\d{1,13})(?:[.,]0*)?\s*", text)
        return int(found[1]) if found else -1

    known = {text: read(text) for text in set(texts)}
    return np.fromiter(map(known.__getitem__, texts), np.int64, len(texts))


def _index_names(cells: Cells) -> tuple[list[str], Ints]:
    """Return the names in order of appearance, trimmed and in Unicode NFC, and each row's index."""
    names: dict[str, int] = {}
    index_of = {}
    for text in dict.fromkeys(cells.texts):
        if not text.strip() or "\0" in text:
            fault = "the name holds a NUL byte" if "\0" in text else "the design has no name"
            raise InputError(f"{cells.where(cells.texts.index(text))}: {fault}.")
        name = unicodedata.normalize("NFC", from_cell(text))
        index_of[text] = names.setdefault(name, len(names))
    return list(names), np.fromiter(
        map(index_of.__getitem__, cells.texts), np.int64, len(cells.texts)
    )
