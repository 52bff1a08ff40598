"""Tables of designs are settings, and come back as they were written. So do pandas' results."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocbas_gym import InputError
from ocbas_gym.tables.columns import Columns
from ocbas_gym.tables.design_tables import read_designs
from ocbas_gym.tables.reader import Reading, read_log

pytestmark = pytest.mark.filterwarnings("ignore:.*(is text|kept as text|read as the number)")


@pytest.fixture
def read(folder):
    def read(content, **options):
        (folder / "designs.csv").write_text(content, "utf-8")
        rows = read_designs(folder / "designs.csv", as_text=True, **options).rows
        return [",".join(rows[0]), *(tuple(row.values()) for row in rows)]

    return read


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("flags,level\n--baseline,\n--a,1\n--b,2\n--c,3\n", ("--baseline", "")),
        ("flags,level\n,auto\n--a,1\n--b,2\n--c,3\n", ("", "auto")),
        ("name,limit\n(current),-\nsmall,10\nlarge,20\n", ("(current)", "-")),
        ("exits\nnorth|south\neast|west\nnorth\n", ("north|south",)),
        ('layers\n"64,32"\n"128,64"\n', ("64,32",)),
        ('layers,rate\n"128,256",0.5\n"512,256",0.25\n', ("128,256", "0.5")),
        ("layers\n256 128\n512 256\n", ("256 128",)),
        ("layers;rate\n64,32;0.5\n8,8;0.25\n", ("64,32", "0.5")),
        ("rate\n0,5\n1,5\n", ("0.5",)),
        ('stock,n\n"1,200.5",1\n"2,000",2\n', ("1200.5", "1")),
        (",n\n0,5\n1,6\n", ("5",)),
        ("Study\n\nn\n5\n6\n", ("5",)),
    ],
)
def test_the_first_design_is_kept_as_it_was_meant(read, content, first):
    assert read(content)[1] == first


def test_the_user_can_settle_a_cell_either_way(read):
    assert read('rate\n"0,5"\n"1,5"\n', decimal=",")[1] == ("0.5",)
    assert read("a;b\n-;s\n64,32;1\n8,8;2\n", verbatim=True)[1:3] == [("-", "s"), ("64,32", "1")]
    with pytest.warns(UserWarning, match=r"'0,5' could be one number or several.*--decimal"):
        read('rate\n"0,5"\n"1,5"\n')


def test_a_table_with_no_header_is_refused(read):
    with pytest.raises(InputError, match="where the header should be"):
        read("2,1\n2,2\n3,1\n")


WORDS = st.sampled_from(
    [
        *("north", "a b", "--fast", "-x 1", "(current)", "north|south", "a;b", "64,32", "256 128"),
        *(
            "128,256",
            "007",
            "NA",
            "café",
            'say "hi"',
            "1-2",
            "a, b",
            "#1",
            "two\nlines",
            "1e",
            "北",
        ),
    ]
)
WHOLE = st.integers(-5_000, 10**9)
REAL = st.floats(-1e6, 1e6).map(lambda x: float(f"{x:.12g}"))
HEADINGS = ["cranes", "wait time", "speed [m/s]", "2nd"]
FORMS = st.tuples(st.sampled_from([".csv", ".xlsx"]), st.sampled_from(["none", "plain", 1, 2]))


def save(frame, folder, form, index_columns):
    """With no index, pandas' own, or the first one or two columns as the index."""
    (suffix, index), path = form, folder / f"table{form[0]}"
    if isinstance(index, int) and len(frame.columns) > len(index_columns[:index]):
        frame = frame.set_index(index_columns[:index])
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(path, index=index != "none")
    return path


@st.composite
def design_tables(draw, kinds):
    columns = draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=4))
    rows = draw(st.lists(st.tuples(*columns), min_size=2, max_size=6, unique=True))
    return HEADINGS[: len(columns)], sorted(rows) if draw(st.booleans()) else rows


@settings(max_examples=150)
@given(design_tables((WORDS, WHOLE, REAL, st.booleans())), FORMS)
def test_any_table_of_designs_comes_back(tmp_path_factory, table, form):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(table[1], columns=table[0])
    path = save(frame, tmp_path_factory.mktemp("table"), form, table[0])
    with warnings.catch_warnings(action="ignore"):
        assert read_designs(path, as_text=False).rows == frame.to_dict("records")


@settings(max_examples=100)
@given(design_tables((WORDS, WHOLE)), FORMS, st.booleans(), st.data())
def test_any_table_of_results_comes_back(tmp_path_factory, table, form, wide, data):
    pandas = pytest.importorskip("pandas")
    headings, designs = table
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    values = (rng.normal(size=(3, len(designs))) * 10.0 ** rng.integers(-2, 7)).round(6)
    names = [", ".join(f"{h}={c}" for h, c in zip(headings, each, strict=True)) for each in designs]
    if len(headings) == 1:
        names = [str(cell) for (cell,) in designs]
    if wide:
        frame = pandas.DataFrame(values, columns=names).assign(run=[1, 2, 3])[["run", *names]]
        reading, index = Reading(wide=True), ["run"]
    else:
        rows = [(*each, row[i], 1.5) for row in values for i, each in enumerate(designs)]
        frame = pandas.DataFrame(rows, columns=[*headings, "value", "time"])
        reading, index = Reading(Columns(headings)), headings
    path = save(frame, tmp_path_factory.mktemp("table"), form, index)
    with warnings.catch_warnings(action="ignore"):
        log = read_log(path, reading)
    assert (log.names, log.value.tolist()) == (names, values.ravel().tolist())


@pytest.mark.parametrize(
    ("content", "warning", "designs"),
    [
        ("name,n\na,1\nb,2\nTotal,3\n", "Delete it if it is a total", 3),
        ("# saved on Monday\nname\na\nb\n", "taken for a comment", 2),
    ],
)
def test_a_row_that_may_be_no_design_is_pointed_out(read, content, warning, designs):
    with pytest.warns(UserWarning, match=warning):
        assert len(read(content)) == 1 + designs


def test_a_markdown_fence_is_no_part_of_the_table(read):
    assert read("```csv\nname\na\nb\n```\n") == ["name", ("a",), ("b",)]


@pytest.mark.filterwarnings("ignore:.*no column of times")
def test_a_wide_logs_run_numbers_may_stand_in_any_column(folder):
    (folder / "wide.csv").write_text("a,run,b\n1.5,1,2.5\n1.25,2,2.75\n")
    with pytest.warns(UserWarning, match="'run' only numbers the rows"):
        assert read_log("wide.csv", Reading(wide=True)).names == ["a", "b"]
    (folder / "wide.csv").write_text("walk,run\n1.5,1.25\n1.25,2\n")
    assert read_log("wide.csv", Reading(wide=True)).names == ["walk", "run"]


@pytest.mark.filterwarnings("ignore:.*no column of times")
def test_a_first_row_of_results_with_a_gap_is_no_header(folder):
    rows = np.random.default_rng(0).normal(size=(6, 4)).astype(str)
    rows[0, 0] = ""
    (folder / "wide.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    with pytest.warns(UserWarning, match="has no header"):
        log = read_log("wide.csv", Reading(wide=True))
    assert (sorted(log.names), len(log.value)) == (["1", "2", "3", "4"], 23)
