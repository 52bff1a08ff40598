"""Reading a log as people save it. No row is dropped in silence, and no fault goes unnamed."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import from_cell
from ocbas_gym.errors import InputError, flag, one_of
from ocbas_gym.logs import checks
from ocbas_gym.logs.columns import Columns, find_columns
from ocbas_gym.logs.grid import key, read_rows
from ocbas_gym.logs.joining import joined
from ocbas_gym.logs.log import COMMON_SEED, FAILED, REPLICATION, Layout, Log
from ocbas_gym.logs.numbers import Cells, decimal_mark, looks_numeric, parse_numbers
from ocbas_gym.logs.sources import Source, source_of
from ocbas_gym.logs.wide import wide_cells
from ocbas_gym.system.arrays import Bools, Ints

_FAILED_STATE = re.compile(r"fail|error|crash|timeout|pruned", re.IGNORECASE)


class Reading(NamedTuple):
    """How to read a log: what its file leaves open."""

    columns: Columns = Columns()
    encoding: str | None = None
    decimal: str | None = None
    wide: bool = False  # a column for each design, and a row for each replication
    header: bool | None = None  # whether a wide log has one, if the user says


class _Table(NamedTuple):
    """A log's cells by their role, before any is taken for a number."""

    cells: dict[str, Cells]
    delimiter: str
    width: int
    positions: dict[str, int]

    def without(self, rows: set[int]) -> "_Table":
        kept = [row for row in range(len(self.cells["value"].texts)) if row not in rows]
        return self._replace(cells={role: cells.only(kept) for role, cells in self.cells.items()})


def read_log(given: Any, reading: Reading) -> Log:
    """The results in a file, a DataFrame or several, with a warning for what looks like a slip."""
    tables = _listed(given)
    files, logs = zip(*(_read_one(table, reading) for table in tables), strict=True)
    name = files[0]
    log = logs[0]
    if len(logs) > 1:
        name = f"{name} and {len(logs) - 1:,} more"
        log = checks.without_repeated_jobs(name, joined(files, logs).with_seeds_apart())
    else:
        log = log.with_seeds_apart()
    if not 2 <= len(log.names) <= limits.DESIGNS:
        raise InputError(
            f"{name} must hold at least two designs and at most {limits.DESIGNS:,}, but has "
            f"{len(log.names):,}."
        )
    if not log.timed:
        warnings.warn(
            f"{name} has no column of times, so each replication counts as 1, and budgets are in "
            "replications. If it has one, name it with --time-column (time_column=).",
            stacklevel=3,
        )
    checks.check_designs(name, log)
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
    source = source_of(given, reading.encoding)
    has_header = None if reading.header is None else flag("header", reading.header)
    if flag("wide", reading.wide):
        header, cells = wide_cells(source, has_header)
        table = _Table(cells, header.delimiter, len(header.cells), {})
    elif has_header is False:
        raise InputError("Only a wide log can go without a header. Add --wide (wide=True).")
    else:
        table = _long_table(source, reading.columns)
    if rows := checks.summary_rows(source.name, table.cells):
        table = table.without(rows)
    log = _parsed(source, table, reading.decimal)
    if not len(log.design):
        return source.name, log
    apart = log.with_seeds_apart()
    checks.check_steps(source.name, apart, table.cells)
    return source.name, checks.only_replications(source.name, log.without_replaced_failures())


def parse_journal(source: Source) -> Log:
    """A log that a live run is to carry on. Every row of it is a replication."""
    return _parsed(source, _long_table(source, Columns(), timed=True), None)


def _long_table(source: Source, columns: Columns, timed: bool = False) -> _Table:
    header, design, positions = find_columns(source, columns, timed)
    texts, lines = read_rows(source, header, [*positions.values(), *design])

    def cells(texts: list[str], position: int) -> Cells:
        column = f"column {position + 1} ({header.cells[position].strip()})"
        return Cells(texts, lambda row: f"{source.name}, line {lines[row]}, {column}")

    found = {
        role: cells(each, positions[role]) for role, each in zip(positions, texts, strict=False)
    }
    found["design"] = cells(texts[-1], design[-1])
    if len(design) > 1:
        headings = [header.cells[position].strip() for position in design]
        rows = list(zip(*texts[len(positions) :], strict=True))
        names = {row: factor_name(headings, row) for row in set(rows)}
        found["design"] = cells([names[row] for row in rows], design[0])
        for position, each in zip(design, texts[len(positions) :], strict=True):
            checks.check_factor(cells(each, position), found["value"])
    table = _Table(found, header.delimiter, len(header.cells), positions | {"design": design[0]})
    return table.without({0}) if _begins_with_units(found) else table


def factor_name(headings: list[str], cells: tuple[str, ...]) -> str:
    """The name of a design that is given by several columns; empty if they all are."""
    named = ", ".join(
        f"{name}={from_cell(cell)}" for name, cell in zip(headings, cells, strict=True)
    )
    return named if "".join(cells).strip() else ""


def _begins_with_units(cells: dict[str, Cells]) -> bool:
    """A first row with no number in it, of a design that has no other."""
    names = cells["design"].texts
    numeric = [cells[r] for r in ("value", "time") if r in cells]
    if len(names) < 2 or any(looks_numeric(each.texts[0]) for each in numeric):
        return False
    return not cells["value"].texts[0].startswith(FAILED) and names.count(names[0]) == 1


def _parsed(source: Source, table: _Table, decimal: str | None) -> Log:
    values, failed, lost = _failures(table.cells)
    times = table.cells.get("time")
    if times and lost.any():  # a failed run may have no time either
        times = times._replace(
            texts=[
                t if t.strip() or not gone else "0"
                for t, gone in zip(times.texts, lost, strict=True)
            ]
        )
    if decimal is None:
        decimal = decimal_mark([values, times] if times else [values], table.delimiter)
    one_of("decimal mark", decimal, (".", ","))
    names, design = _index_names(table.cells["design"])
    value = parse_numbers(values, decimal, -limits.MAGNITUDE)
    value[lost] = np.nan
    seeds: dict[str, int] = {}
    stream = np.zeros(len(design), np.int64)
    if COMMON_SEED in table.cells:
        stream[:] = [
            seeds.setdefault(t.strip(), len(seeds)) for t in table.cells[COMMON_SEED].texts
        ]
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
        list(seeds),
        Layout(source.encoding, table.delimiter, decimal, table.width, table.positions),
    )


def _failures(cells: dict[str, Cells]) -> tuple[Cells, Bools, Bools]:
    """The values with a number for every failure, the failures, and those with no value."""
    texts = list(cells["value"].texts)
    states = cells.get("state")
    failed, lost = np.zeros((2, len(texts)), bool)
    if states or FAILED in "".join(texts):
        for row, text in enumerate(map(str.strip, texts)):
            mark, _, stand_in = text.partition("=")
            marked = (
                states
                and key(text) in ("", "nan")
                and _FAILED_STATE.match(states.texts[row].strip())
            )
            if mark == FAILED or marked:
                failed[row] = True
                lost[row] = not stand_in
                texts[row] = stand_in or "0"
    return cells["value"]._replace(texts=texts), failed, lost


def _whole_numbers(texts: list[str]) -> Ints:
    def read(text: str) -> int:
        found = re.fullmatch(r"\s*(\d{1,13})(?:[.,]0*)?\s*", text)
        return int(found[1]) if found else -1

    known = {text: read(text) for text in set(texts)}
    return np.fromiter(map(known.__getitem__, texts), np.int64, len(texts))


def _index_names(cells: Cells) -> tuple[list[str], Ints]:
    """Names in order of appearance: as typed, but trimmed and in Unicode's composed form."""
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
