"""Result files in the shapes that tools export, each beside its clean twin."""

import datetime

import numpy as np
import openpyxl
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import InputError, plan
from ocbas_gym.problems import Replay
from ocbas_gym.tables.design_tables import read_designs

VALUES = {"a": [1.25, 3.5, 2.75, 1.5], "b": [2.5, 4.25, 3.0, 5.5], "c": [7.0, 2.25, 6.5, 4.75]}
ROWS = [(d, v[n], 61.25 + n + len(d), n + 1) for n in range(4) for d, v in VALUES.items()]
HEADER = "design", "value", "time", "replication"


def text(rows, header=HEADER):
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))


@pytest.fixture
def planned(folder):
    def planned(content, **options):
        (folder / "runs.csv").write_text(content)
        return summary(plan("runs.csv", 900, **options))

    return planned


def summary(result):
    return [result.means.tolist(), result.time.tolist(), result.statistics.replications.tolist()]


def test_the_clean_twin_is_read_rightly(planned):
    means, time, counts = planned(text(ROWS))
    assert (means, counts) == ([2.25, 3.8125, 5.125], [4, 4, 4])
    assert sum(time) == pytest.approx(900)


@pytest.mark.parametrize("form", ["0:01:{:05.2f}", "0 days 00:01:{:09.6f}", "01:{:05.2f}"])
def test_durations(planned, form):
    assert planned(text((d, v, form.format(t - 60), n) for d, v, t, n in ROWS)) == planned(
        text(ROWS)
    )


def test_a_duration_that_could_be_hours_or_minutes_is_refused(planned):
    with pytest.raises(InputError, match="'1:30' is not a number"):
        planned(text([("a", 1, "1:30", 1), *ROWS]))


@pytest.mark.parametrize("units", [("", "min", "s", ""), ("-", "[EUR]", "(s)", "no.")])
def test_a_row_of_units(planned, units):
    assert planned(text([units, *ROWS])) == planned(text(ROWS))


def test_truth_values(planned):
    def rows(kind):
        return text((d, kind(v > 2.6), t, n) for d, v, t, n in ROWS)

    assert planned(rows(bool)) == planned(rows(bool).upper()) == planned(rows(int))


@pytest.mark.parametrize("columns", [["desks", "shifts"], "desks,shifts"])
def test_a_design_in_several_columns(planned, columns):
    pairs = {"a": "1,1", "b": "1,2", "c": "2,1"}
    content = text(((pairs[d], *rest) for d, *rest in ROWS), ("desks,shifts", *HEADER[1:]))
    assert planned(content, design_column=columns) == planned(text(ROWS))


def test_a_repeated_flag_adds_a_column(folder):
    rows = [(a, b, a * b + n / 4, 1) for a in (1, 2) for b in (1, 3) for n in range(3)]
    (folder / "runs.csv").write_text(text(rows, ("x", "y", "value", "time")))
    ocbas("plan", "runs.csv", "--budget=9", "--design-column=x", "--design-column=y", "--out=p.csv")
    assert [row["design"] for row in rows_of("p.csv")] == [
        "x=1, y=1",
        "x=1, y=3",
        "x=2, y=1",
        "x=2, y=3",
    ]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text(((d, v) for d, v, *_ in ROWS), HEADER[:2]), {}),
        (text(zip(*VALUES.values(), strict=True), VALUES), {"wide": True}),
        (
            "Title\n" + text(zip(range(4), *VALUES.values(), strict=True), ["", *VALUES]),
            {"wide": True},
        ),
        (
            text(zip(*VALUES.values(), strict=True), VALUES).translate(str.maketrans(",.", ";,")),
            {"wide": True},
        ),
    ],
)
def test_with_no_times_replications_are_counted(planned, content, options):
    with pytest.warns(UserWarning, match="each replication counts as 1"):
        found = planned(content, **options)
    assert found == planned(text((d, v, 1, n) for d, v, _, n in ROWS))


def test_a_workbook_reads_like_its_csv(planned, folder):
    book = openpyxl.Workbook()
    timed = [(d, v, datetime.timedelta(seconds=t), n) for d, v, t, n in ROWS]
    for row in (["Runs of May"], [], HEADER, *timed):
        book.active.append(row)
    book.create_sheet("Empty")
    book.save("runs.xlsx")
    assert summary(plan("runs.xlsx", 900)) == planned(text(ROWS))
    book["Empty"].append(["notes"])
    book.save("runs.xlsx")
    with pytest.warns(UserWarning, match="only 'Sheet' is read"):
        plan("runs.xlsx", 900)


def test_data_frames_go_in_and_come_out(planned):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(ROWS, columns=HEADER)
    frame["time"] = pandas.to_timedelta(frame["time"], unit="s")
    for given in (frame, frame.set_index("design")):
        assert summary(plan(given, 900)) == planned(text(ROWS))
    assert Replay.from_csv(frame).true_means.tolist() == plan(frame, 9).to_frame()["mean"].tolist()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (ROWS, "pasted again"),
        ([(d, np.mean(v), 63, "") for d, v in VALUES.items()], "a summary for a value"),
        ([(d, 0.5, 63, "Std. dev.") for d in VALUES], "is a summary"),
        ([("b", "failed", 0, 5)], "1 failed run with.*'b'"),
    ],
)
def test_rows_that_are_no_replications_are_left_out_and_named(planned, more, cause):
    with pytest.warns(UserWarning, match=cause):
        found = planned(text(ROWS + more))
    assert found == planned(text(ROWS))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS * 2, "pasted twice"),
        (ROWS + [(d, np.mean(v), 1) for d, v in VALUES.items()], "mean of its others"),
    ],
)
def test_without_numbers_such_rows_are_pointed_out(planned, rows, cause):
    with pytest.warns(UserWarning, match=cause):
        planned(text((row[:3] for row in rows), HEADER[:3]))


@pytest.mark.parametrize(
    "draw",
    [lambda rng: rng.integers(2), lambda rng: rng.poisson(9), lambda rng: round(rng.normal(), 2)],
)
@pytest.mark.parametrize("rows", [30, 3_000])
def test_values_that_repeat_by_chance_raise_no_suspicion(planned, draw, rows):
    rng = np.random.default_rng(rows)
    assert (
        sum(planned(text((("abc"[n % 3], draw(rng), 1) for n in range(rows)), HEADER[:3]))[2])
        == rows
    )


def test_a_row_for_each_step_is_refused_and_a_row_for_each_run_is_not(planned):
    header, rng = ("[run number]", "design", "[step]", "value"), np.random.default_rng(0)
    steps = [(run, run % 2, step, rng.normal()) for run in range(6) for step in range(1, 21)]
    with pytest.raises(InputError, match="a row for each step"):
        planned(text(steps, header), time_column="[step]")
    assert planned(text(steps[19::20], header), time_column="[step]")[2] == [3, 3]


def test_a_file_of_means_is_not_taken_for_certainty(planned):
    with pytest.warns(UserWarning, match="rather than a mean"):
        planned(text(ROWS[:3]))
    with pytest.raises(InputError, match="table of means"):
        Replay.from_csv("runs.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n "results": [1, 2]\n}\n', "is JSON.*a row for each replication"),
        ("old,new\n1,2\n3,4\n", "--wide"),
    ],
)
def test_the_shape_that_is_wanted_is_named(planned, content, cause):
    with pytest.raises(InputError, match=cause):
        planned(content)


@pytest.mark.parametrize(
    "content",
    [
        "cranes,speed,code,on\n2,0.5,007,true\n3,1,a b,FALSE\n",
        "cranes,speed,code,on\n-,m/s,,\n2,0.5,007,true\n3,1,a b,FALSE\n",
        (
            "\ufeffPort study\r\n\r\ncranes;speed;code;on\r\n2;0,5;007;true\r\n3;1;a "
            "b;FALSE\r\n;;;\r\n"
        ),
    ],
)
def test_a_table_of_designs_keeps_text_as_text(folder, content):
    (path := folder / "designs.csv").write_text(content, "utf-8")
    names, rows = read_designs(path, as_text=False)
    assert rows == [
        {"cranes": 2, "speed": 0.5, "code": "007", "on": True},
        {"cranes": 3, "speed": 1.0, "code": "a b", "on": False},
    ]
    assert names[0] == "cranes=2, speed=0.5, code=007, on=true"
    assert list(read_designs(path, as_text=True).rows[0].values()) == ["2", "0.5", "007", "true"]


def test_a_designs_thousands_are_read_and_a_stray_word_among_numbers_is_named(folder):
    (path := folder / "designs.csv").write_text("stock;rate\n1.200,5;1\n3;2\n4;n/a\n")
    with pytest.warns(UserWarning, match="line 4, column 'rate': 'n/a' is not a number"):
        assert read_designs(path, as_text=False).rows[0] == {"stock": 1200.5, "rate": "1"}


@pytest.mark.filterwarnings("ignore:.*no column of times")
def test_a_heading_over_the_run_numbers_shows_that_long_numbers_are_names(folder):
    (folder / "wide.csv").write_text(
        "run,10001,100001\n1,12.57,-13.21\n2,64.04,10.49\n3,-5.3,3.6\n"
    )
    assert Replay.from_csv("wide.csv", wide=True).names == ("10001", "100001")
