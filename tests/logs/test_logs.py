"""Logs as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import draws
from ocbas_gym import InputError, limits
from ocbas_gym.live.journal.journal import Journal, Owner
from ocbas_gym.live.journal.log_file import LogFile
from ocbas_gym.problems import Replay
from ocbas_gym.space.designs import Designs
from ocbas_gym.tables.cells.sources import source_of
from ocbas_gym.tables.columns import Columns
from ocbas_gym.tables.reader import Reading, parse_journal, read_log
from ocbas_gym.tables.rows import Row

CLEAN = "design,value,time\ncafé,1.5,2\n007,-3,0.25\nNA,1234.5,1\ncafé,2.5,4\n007,5,1\nNA,0,0\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, encoding=None, decimal=None):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, Reading(columns or Columns(), encoding, decimal))

    return read


def assert_clean(log):
    assert log.names == ["café", "007", "NA"]
    assert log.design.tolist() == [0, 1, 2, 0, 1, 2]
    assert log.value.tolist() == [1.5, -3, 1234.5, 2.5, 5, 0]
    assert log.time.tolist() == [2, 0.25, 1, 4, 1, 0]


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16, big end, no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas and thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in r) for r in ROWS
    ),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands and a true minus": CLEAN.replace("1234", "1\u00a0234").replace("-", "−"),
    "semicolons and points": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "header case and order": "\n".join(f"{t.upper()},{d},{v.title()}" for d, v, t in ROWS),
    "extra columns": "".join(
        f'{n},{d},"a, b\nc",{v},{t},\n' for n, (d, v, t) in enumerate(ROWS)
    ).replace('"a, b\nc"', "note", 1),
    "title": 'sep=,\nRuns of "May, final\n\n' + CLEAN,
    "a line break in a header cell": "".join(f'{d},"a\nb",{v},{t}\n' for d, v, t in ROWS).replace(
        "time", '"time\n"'
    ),
    "a line break in the last header cell": CLEAN.replace("time", 'time,"wall\nclock"'),
    "a header as a comment": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "two logs joined": CLEAN.replace("\ncafé,2.5", "\n\ufeffdesign,value,time\ncafé,2.5"),
    "a decomposed accent": CLEAN.replace("é,2.5", "e\u0301,2.5"),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_a_log_as_people_save_it_reads_like_a_clean_one(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["café", "Größe €"]),
        ("cp1251", ["Северный выход", "Южная дверь"]),
        ("cp1250", ["wyjście główne", "łącznik południowy"]),
        ("cp932", ["北の出口", "南のとびら"]),
    ],
)
def test_a_windows_code_page_is_detected_and_the_guess_reported(read, encoding, names):
    content = ("design,value,time\n" + "".join(f"{name},1,2\n" for name in names)).encode(encoding)
    with pytest.warns(UserWarning, match="not UTF-8.*a guess.*line 2"):
        assert read(content).names == names
    assert read(content, encoding=encoding).names == names


def test_text_too_short_to_detect_gets_a_warning_that_names_the_fix(read):
    content = "design,value,time\n北门,1,2\n南门,1,2\n".encode("gbk")
    with pytest.warns(UserWarning, match="a guess.*encoding"):
        read(content)
    assert read(content, encoding="gbk").names == ["北门", "南门"]


def test_columns_and_the_decimal_mark_can_be_named(read):
    assert_clean(
        read(CLEAN.replace("design,value,time", "Layout,y,CPU s"), Columns("layout", "Y", "cpu s"))
    )
    open_question = "design\tvalue\ttime\na\t1,234\t1\nb\t2,500\t1\n"
    assert read(open_question, decimal=",").value.tolist() == [1.234, 2.5]
    assert read(open_question, decimal=".").value.tolist() == [1234, 2500]
    for mark in ("", ".,", "comma"):
        with pytest.raises(InputError, match="Unknown decimal mark"):
            read(open_question, decimal=mark)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("-3", "abc"), r"line 3, column 2 \(value\): 'abc' is not a number"),
        (CLEAN.replace("-3", ""), "line 3, column 2 .*empty"),
        (CLEAN.replace("-3", "NaN"), "line 3, column 2 .*not a number"),
        (CLEAN.replace("-3", "1_0"), "line 3, column 2 .*not a number"),
        (CLEAN.replace("-3", "inf"), "line 3, column 2 .*infinite"),
        (CLEAN.replace("0.25", "-1"), r"line 3, column 3 \(time\).*negative"),
        ("\ntitle\n" + CLEAN.replace("\n007,-3", "\n\n,-3"), "line 6, column 1 .*no name"),
        (CLEAN.replace("1.5", "1,5"), "line 2, column 4: the row has 4 cells"),
        (CLEAN.replace("-3,0.25", "-3"), "line 3, column 3 .*empty"),
        (CLEAN + "# a remark\n", "line 8, column 2"),
        (CLEAN.replace("007,5", '"007,5'), "line 6: a quote"),
        (EUROPEAN.replace("2,5", "2.5"), "line 2, column 2 .*decimal mark"),
        ("design\tvalue\ttime\na\t1,234\t1\nb\t2\t1\n", "line 2, column 2 .*ambiguous"),
        ("design;value;time\na;987;1\nb;1.234;1\n", "line 3, column 2 .*ambiguous"),
        ("design,value,time,Value\n", "line 1, column 4: a second column"),
        (CLEAN.replace("value", "y"), "line 1: no column is headed 'value'.*--value-column"),
        ("design,value,time,run\na,1,2,1\nb,1,2.", "line 3, column 3: the file ends"),
        (CLEAN.encode().replace(b"NA,0", b"N\xff,0"), "line 7, column 2: byte 0xff"),
        (b"PK\x03\x04", "workbook"),
        ("", "is empty"),
        ("design,value,time\n", "at least two designs"),
    ],
)
def test_a_fault_is_named_with_its_place(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("more", "cause"),
    [("Total,9,9\n", "'Total' has a single row"), ("na,1,1\n" * 2, "only in case")],
)
def test_a_likely_slip_is_kept_and_pointed_out(read, more, cause):
    with pytest.warns(UserWarning, match=cause):
        assert len(read(CLEAN + more).names) == 4


def test_a_missing_or_oversized_file_is_named(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        Replay.from_csv(tmp_path / "absent.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.LOG_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        Replay.from_csv(tmp_path / "huge.csv")


@given(st.lists(st.text("ab=+-@'\" ,;\t\n#é$[]07", max_size=4), min_size=2, max_size=6), st.data())
def test_any_names_and_numbers_come_back_from_a_written_log(tmp_path_factory, designs, data):
    path, names = tmp_path_factory.mktemp("log") / "runs.csv", Designs(designs).names
    values = [data.draw(st.floats(-1e99, 1e99)) for _ in names]
    file = LogFile(path)
    with file.held():
        journal = Journal(file, Owner(Designs(designs)))
        for design, value in enumerate(values):
            journal.append(Row(design, 0, value, abs(value)))
    log = parse_journal(source_of(path), ())
    assert (log.names, log.value.tolist()) == (names, values)


def test_replay_resamples_whole_rows_evenly(tmp_path):
    (tmp_path / "runs.csv").write_text(CLEAN + "007,10,7\n", "utf-8")
    problem = Replay.from_csv(tmp_path / "runs.csv")
    assert problem.true_means.tolist() == [2, 4, 617.25]
    pairs, counts = np.unique(draws(problem, 1, 9_000).T, axis=0, return_counts=True)
    assert pairs.tolist() == [[-3, 0.25], [5, 1], [10, 7]]
    assert stats.chisquare(counts).pvalue > 1e-4


def test_replay_refuses_a_design_that_takes_no_time(tmp_path):
    (tmp_path / "runs.csv").write_text("design,value,time\na,1,0\nb,2,1\n")
    with pytest.raises(InputError, match="'a' has a time of zero"):
        Replay.from_csv(tmp_path / "runs.csv")
