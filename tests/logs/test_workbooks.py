"""Workbooks, DataFrames and wide logs: what the file says is not guessed."""

import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import InputError, limits, plan, select_best
from ocbas_gym.tables.design_tables import read_designs

pytestmark = pytest.mark.usefixtures("folder")
LOG = [("design", "value", "time"), ("a", 1.125, 1), ("a", 1.375, 1), ("b", 2, 1), ("b", 3, 1)]


def saved(rows, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save("book.xlsx")
    return "book.xlsx"


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as before, zipfile.ZipFile("new.xlsx", "w", 8) as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return "new.xlsx"


def test_a_merged_cell_holds_for_all_it_covers_but_a_title_is_no_header():
    def merge(sheet):
        for area in ("A1:C1", "A3:A4", "A5:A6", "B6:C6"):
            sheet.merge_cells(area)

    rows = [["Study"], ("x", "y", "z"), (2, 1, 5), (0, 2, 6), (3, 3, 7), (0, 4, 0)]
    found = read_designs(saved(rows, merge), as_text=False).rows
    assert [tuple(row.values()) for row in found] == [(2, 1, 5), (2, 2, 6), (3, 3, 7), (3, 4, 4)]


def test_a_setting_left_empty_for_as_above_is_pointed_out(folder):
    (folder / "l.csv").write_text("x,y,value,time\n" + "2,1,1,1\n,2,2,1\n" + "2,1,3,1\n,2,5,1\n")
    with pytest.warns(UserWarning, match=r"line 3, column 1 \(x\) is empty.*fill it in"):
        plan("l.csv", 9, design_column="x,y")


@pytest.mark.parametrize("stored", [None, b"<v>0</v>"])
def test_a_formula_that_was_never_worked_out_is_refused_where_it_is_read(stored):
    def book(rows):
        path = saved(rows)
        return rewritten(path, b"<v />", stored) if stored else path

    with pytest.raises(InputError, match="line 2, column 2 holds a formula with no stored result"):
        plan(book([("a", "b"), (1, "=A2/2"), (2, "=A3/2")]), 9, wide=True)
    with pytest.raises(InputError, match="no stored result"):
        read_designs(book([("a", "b"), (1, "=A2/2"), (2, "=A3/2")]), as_text=True)
    assert plan(book([(*row, "=1+1" if n else "note") for n, row in enumerate(LOG)]), 9).best == "a"


def test_a_formulas_stored_result_is_read_and_an_error_is_not():
    path = rewritten(saved([("n",), ("=1+1",), (5,)]), b"<v />", b"<v>2</v>")
    assert read_designs(path, as_text=False).rows == [{"n": 2}, {"n": 5}]
    with pytest.raises(InputError, match="holds the error #DIV/0!"):
        read_designs(saved([("n",), ("#DIV/0!",), (5,)]), as_text=True)


def test_formulas_that_a_spreadsheet_worked_out_may_all_give_zero():
    path = saved([(*row, "=B2>9" if n else "late") for n, row in enumerate(LOG)])
    Path(rewritten(path, b"<v />", b"<v>0</v>")).replace(path)
    as_excel_saves_it = rewritten(path, b' fullCalcOnLoad="1"', b"")
    result = plan(as_excel_saves_it, 9, objective="value", constraints="late <= 0.5")
    assert result.outputs["late"].tolist() == [0, 0]


def test_hidden_rows_and_columns_are_read_and_named():
    with pytest.warns(UserWarning, match="row 3 is hidden"):
        path = saved(LOG, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
        assert plan(path, 9).means.tolist() == [1.25, 2.5]
    with pytest.warns(UserWarning, match="column 2 is hidden"):
        read_designs(saved([("x", "y"), (1, 2), (3, 4)], hide_b), as_text=True)


def hide_b(sheet):
    sheet.column_dimensions["B"].hidden = True


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_no_decimal_mark_changes_a_cell_that_is_a_number(decimal):
    pandas = pytest.importorskip("pandas")
    for given in (saved(LOG), pandas.DataFrame(LOG[1:], columns=LOG[0])):
        assert plan(given, 9, decimal=decimal).means.tolist() == [1.25, 2.5]
    assert plan(saved([*LOG, ("b", "5,5", 1)]), 9).means.tolist() == [1.25, 3.5]


def test_far_empty_cells_cost_nothing_and_size_is_limited(monkeypatch):
    def format_far(sheet):
        sheet["XFD1"].font = sheet["A1048576"].font = Font(bold=True)

    plan(saved(LOG), 9)  # so that imports are not measured
    path = saved(LOG, format_far)
    tracemalloc.start()
    assert plan(path, 9).best == "a"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000
    monkeypatch.setattr(limits, "SHEET_CELLS", 50_000)
    with pytest.raises(InputError, match="reach to column 16,384; the limit"):
        plan(saved(LOG, lambda sheet: sheet.cell(1, 16_384, "far")), 9)
    monkeypatch.setattr(limits, "LOG_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 100,000"):
        plan(saved(LOG + [("a" * 30_000, 1, 1)] * 4), 9)


def wide(folder, rows):
    (folder / "wide.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return "wide.csv"


@pytest.mark.filterwarnings("ignore:.*no column of times")
@pytest.mark.parametrize("digits", [None, 1])
def test_a_wide_log_with_no_header_loses_no_run(folder, digits):
    values = np.random.default_rng(0).normal(9, 2, (12, 4))
    values = values if digits is None else values.round(digits)
    values[0, 1] = values[0, 0]
    values[5] = values[0]
    with pytest.warns(UserWarning, match="line 1 holds results.*--no-header"):
        result = plan(wide(folder, values), 9, wide=True)
    assert result.names == ["1", "2", "3", "4"]
    np.testing.assert_allclose(result.means, values.mean(axis=0))
    assert plan("wide.csv", 9, wide=True, header=False).names == result.names


@pytest.mark.filterwarnings("ignore:.*no column of times")
def test_designs_may_be_named_by_numbers_and_a_doubt_is_said(folder):
    rng = np.random.default_rng(0)
    assert plan(wide(folder, [(8, 9, 10), *rng.normal(9, 2, (9, 3))]), 9, wide=True).names[0] == "8"
    counts = wide(folder, [(8, 9, 10), *rng.poisson(9, (9, 3))])
    with pytest.warns(UserWarning, match="taken for the designs' names"):
        plan(counts, 9, wide=True)
    ocbas("plan", counts, "--budget=9", "--wide", "--no-header", "--out=plan.csv")
    assert [row["design"] for row in rows_of("plan.csv")] == ["1", "2", "3"]


def noisy(design, rng):
    return rng.normal(design), 1


@pytest.mark.parametrize("common", [False, True])
def test_plan_takes_a_job_arrays_logs(common):
    def simulate(design, rng):
        return design + (rng.normal(0, 50) if common else rng.normal()), 1

    jobs = [
        select_best(simulate, [0, 1, 2][: 2 + seed % 2], 30, seed=seed, log=log, common=common)
        for seed, log in enumerate(["0.csv", "1.csv", "2.csv"])
    ]
    result = plan(["0.csv", "1.csv", "2.csv"], 20)
    assert result.statistics.replications.sum() == 90
    totals = sum(job.means[0] * job.replications[0] for job in jobs)
    assert result.means[0] * result.statistics.replications[0] == pytest.approx(totals)
    if common:
        np.testing.assert_allclose(result.differences, [0, 1, 2], atol=1e-9)
        starts = [spans[0].start for spans in result.numbers if spans]
        assert 0 < max(starts) <= jobs[0].replications.max() + 1  # it carries on with seed 0
    select_best(simulate, [0, 1], 30, seed=0, log="again.csv", common=common)
    with pytest.warns(UserWarning, match="30 runs repeat.*--seed"):
        assert plan(["0.csv", "again.csv"], 20).statistics.replications.sum() == 30


def test_logs_that_cannot_be_joined_are_named():
    select_best(noisy, [0, 1], 20, log="a.csv")
    select_best(noisy, [0, 1], 20, log="b.csv", common=True)
    assert "b.csv has common random numbers and a.csv has not" in (
        ocbas("plan", "a.csv", "b.csv", "--budget=9").stderr
    )
    with pytest.raises(InputError, match="twice"):
        plan(["a.csv", "./a.csv"], 9)


def test_no_separator_frees_a_formula_in_a_written_table(folder):
    result = select_best(lambda d, rng: noisy(len(d), rng), ["a;=1+1", "b|=2"], 20)
    assert '\n"a;=1+1",' in result.save("out")[1].read_text()
    assert '\n"b|=2",' in result.save("out")[1].read_text()
