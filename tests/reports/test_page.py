"""report.html, and what a notebook shows."""

import base64
import io
import textwrap
from html.parser import HTMLParser

import nbformat
import numpy as np
import pytest
from made_up import GOALS, planned
from matplotlib.image import imread
from nbclient import NotebookClient

from in_process import ocbas
from ocbas_gym import Grid, select_best
from ocbas_gym.live.reports.effects import Effects

SCRIPT = "<script>alert('$1 & $2')</script>"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text

    def pictures(self):
        """It fails unless every address is a picture that the page holds itself."""
        return [picture(each.removeprefix("data:image/png;base64,")) for each in self.addresses]


def picture(encoded):
    pixels = imread(io.BytesIO(base64.b64decode(encoded)))
    assert pixels.std() > 0
    return pixels


def test_the_page_stands_alone_and_says_what_was_found(folder):
    result = select_best(lambda d, rng: (rng.normal(5 * len(d)), 1), ["bus", "train"], 40)
    result.save("out")
    page = Page(source := (folder / "out" / "report.html").read_text("utf-8"))
    assert len(page.pictures()) == 1
    assert "url(" not in source and "@import" not in source
    assert "The best design is bus." in page.text
    assert "the one with the lowest mean value" in page.text
    assert "right is over 99%" in page.text
    assert "Results: 40" in page.text
    assert result._repr_html_() in source


def test_names_stay_text_wherever_they_stand():
    def simulate(design, rng):
        if design["x"] == 0:
            raise ValueError(SCRIPT)
        return {SCRIPT: rng.normal(design["x"] + (design[f"{SCRIPT}?"] == "b")), "time": 1}

    grid = Grid(x=range(9), **{f"{SCRIPT}?": [SCRIPT, "b"]})
    with pytest.warns(UserWarning):
        by_factors = select_best(simulate, grid, 60, objective=SCRIPT, on_failure="skip")
    by_name = select_best(lambda d, rng: (rng.normal(d == "b"), 1), ["<script>", "b"], 200)
    for source in (by_factors.html(), by_name.html(), by_name._repr_html_()):
        page = Page(source)
        assert "script" not in page.tags and "<script>" in page.text


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("top", "The best 30 designs"),
        ("limit", "provided that the mean wait is at most 5"),
        ("nothing feasible", "No design seems to meet the limits."),
        ("pareto", "designs that seem to offer the best trade-offs"),
    ],
)
def test_the_page_puts_each_goal_in_words(goal, words):
    assert goal in GOALS
    page = Page(planned(40, goal).html())
    assert words in page.text
    assert len(page.pictures()) == 1


def test_with_factors_it_has_a_curve_for_each_output_and_a_map():
    page = Page(planned(200, "limit", factors=True).html())
    assert "140 designs were not tried" in page.text
    assert len(page.pictures()) == 1 + 2 + 1


@pytest.mark.parametrize("sign", [1, -1])
def test_the_effects_are_those_of_the_true_function(sign):
    def truth(x, y):
        return sign * ((x - 7) ** 2 / 10 + (y - 4) ** 2 / 30)

    def simulate(design, rng):
        return rng.normal(truth(design["x"], design["y"]), 0.1), 1

    grid = Grid(idle=range(5), y=range(10), x=range(15))
    result = select_best(simulate, grid, 200, maximize=sign < 0)
    effects = Effects(result)
    assert [effects.factors[factor].name for factor in effects.by_weight()] == ["x", "y", "idle"]
    mean, low, high = effects.predicted("value", effects.cut(2))
    along = truth(np.arange(15), result.best["y"])
    assert ((low < along) & (along < high)).mean() > 0.85
    np.testing.assert_allclose(mean, along, atol=0.2, rtol=0.3)
    on_the_map = effects.predicted("value", effects.cut(1, 2)).mean
    np.testing.assert_allclose(on_the_map[result.best["y"]], mean)
    chosen = result.predictions["value"][result.best_index]
    assert mean[result.best["x"]] == pytest.approx(chosen, abs=0.1)


def test_plan_writes_a_page_but_never_over_its_log(folder):
    (folder / "runs.csv").write_text(log := "design,value,time\na,1,1\na,2,1\nb,8,1\nb,9,1\n")
    assert ocbas("plan", "runs.csv", "--budget", 8, "--report", "page.html").returncode == 0
    assert "Planned next: 8 runs" in Page((folder / "page.html").read_text("utf-8")).text
    for flags in (["--report", "runs.csv"], ["--report", "next", "--out", "next"]):
        assert ocbas("plan", "runs.csv", "--budget", 9, *flags).returncode != 0
    assert (folder / "runs.csv").read_text() == log


def test_a_fresh_notebook_shows_the_picture_the_page_and_a_comparison(folder, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(folder))
    cells = """\
        import ocbas_gym
        result = ocbas_gym.select_best(lambda d, rng: (rng.normal(d), 1), range(3), 30)
        result.plot()

        result

        ocbas_gym.compare("OCBAS-Uniform-v0", ["ea", "ocbas"], budgets=[600, 700], episodes=2)"""
    cells = map(nbformat.v4.new_code_cell, textwrap.dedent(cells).split("\n\n"))
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=list(cells)), startup_timeout=300)
    plot, verdict, comparison = (cell.outputs[-1].data for cell in notebook.execute().cells)
    assert picture(plot["image/png"]).shape[0] > 400
    for shown, words in ((verdict, "The best design"), (comparison, "ocbas")):
        page = Page(shown["text/html"])
        assert len(page.pictures()) == 1
        assert "table" in page.tags and words in page.text
