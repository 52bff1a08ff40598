"""The docs' samples run, and their links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ocbas_gym
from helpers import ROOT, rows_of
from in_process import ocbas, python_code, python_script
from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM

pytestmark = pytest.mark.compiled

PAGES = [
    *sorted(ROOT.glob("*.md")),
    *(p for f in ("docs", "envs", "baselines") for p in sorted((ROOT / f).rglob("*.md"))),
]


def name(page):
    return str(page.relative_to(ROOT))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def shortened(samples):
    """With a few steps of training, few episodes and a few seconds of simulation."""
    samples = re.sub(r"learn\([\d_]+\)", "learn(1)", samples).replace("--budget 40", "--budget 1")
    return re.sub(r"(episodes[= ])[\d_]+", r"\g<1>20", samples)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=name)
def test_the_samples_run(page, folder):
    if "stable_baselines3" in "".join(blocks(page, "python")):
        pytest.importorskip("stable_baselines3")
    (folder / "envs").symlink_to(ROOT / "envs")
    python_code(shortened("\n".join(blocks(page, "python"))))
    for line in shortened("".join(blocks(page, "sh"))).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        assert program == "ocbas"
        done = ocbas(*arguments)
        assert done.returncode == 0, done.stderr


def test_the_job_array_goes_from_nothing_to_a_confident_answer(folder, monkeypatch):
    (loop,) = blocks(ROOT / "docs/guides/ask-and-tell.md", "bash")
    (folder / "envs").symlink_to(ROOT / "envs")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("OCBAS_COMPILE", "never")
    losing_a_job = loop.replace("done", "[ -e lost ] || mv cranes2-berths1-run1.out lost; done")
    printed = subprocess.check_output(["bash", "-c", losing_a_job], text=True)
    assert "It stopped on reaching a confidence of 95%" in printed
    runs = [(row["design"], int(row["replication"])) for row in rows_of("runs.csv")]
    assert len(set(runs)) == len(runs) > 60
    assert ("{'cranes': 2, 'berths': 1}", 1) in runs[59:]


def test_the_command_is_installed():
    command = Path(sys.executable).with_name("ocbas"), "--version"
    assert subprocess.check_output(command, text=True).startswith("ocbas-gym ")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_scripts_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    assert all((ROOT / script).exists() for script in re.findall(r"scripts/[\w/]+\.\w+", text))


def test_every_environment_has_a_page():
    for env_id in (*BUILT_IN, CUSTOM):
        page = ROOT / "envs" / f"{env_id.split('-')[1].lower()}.md"
        assert page.read_text("utf-8").startswith(f"# {env_id}\n")


def table(page, heading):
    """The rows, as dicts, of the page's first table whose header starts so."""
    text = (ROOT / page).read_text("utf-8")
    lines = re.search(rf"^\| {heading}.*\n(?:\|.*\n)+", text, re.M)[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_readmes_scores_are_the_leaderboards():
    def scores(page):
        rows = table(page, "rank.*(?:what it is|vs ocbas.*vs learned)")
        return {row["policy"]: (row["rank"], row["score"]) for row in rows}

    ours = scores("README.md")
    assert {"learned", "ocbas", "ea"} <= ours.keys()
    assert ours.items() <= scores("baselines/leaderboard.md").items()


def test_a_measurement_replaces_its_own_table_and_nothing_else(folder):
    page = "a\n\n<!-- gain.py -->\n\n| x |\n| - |\n| {} |\n\n<!-- b.py -->\n\n| x |\n| - |\n| 2 |\n"
    (folder / "page.md").write_text(page.format(1))
    (folder / "printed").write_text("| y |\n| - |\n| 4 |\n\n| x |\n| - |\n| 3 |\n")
    python_script(ROOT / "scripts/measure/publish.py", "gain.py", "--output=printed", "--pages=.")
    assert (folder / "page.md").read_text() == page.format(3)


def test_every_table_of_figures_names_the_script_that_writes_it():
    for page in (ROOT / "docs/results").glob("*.md"):
        text = page.read_text("utf-8")
        scripts = re.findall(r"^<!-- (\S+).* -->\n\n\|", text, re.M)
        assert len(scripts) == len(re.findall(r"^\|.*---: \|$", text, re.M))
        assert all((ROOT / "scripts/measure" / script).exists() for script in scripts)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {ocbas_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_paper_script_runs(folder):
    options = "--episodes=16", "--particle-runs=99", "--out=out"
    output = python_script(ROOT / "scripts/paper/reproduce.py", *options)
    assert "| 1-6-8 | 7.4699 | 7.5082 |" in output
    assert "Of 320 differences" in output  # 32 settings at 10 budgets
    assert len(list((folder / "out").glob("figure?.png"))) == 5


def test_the_leaderboard_page_is_what_the_shipped_scores_give(folder):
    python_script(ROOT / "scripts/records/leaderboard.py", "--out=.", "--tracks")
    expected = (ROOT / "baselines/leaderboard.md").read_bytes()
    assert (folder / "leaderboard.md").read_bytes() == expected


def test_every_table_row_has_as_many_cells_as_its_header():
    for page in PAGES:
        for table in re.findall(r"(?:^\|.*\n)+", page.read_text("utf-8"), re.M):
            assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1, (
                page
            )


def test_the_example_environment_runs():
    output = python_script(ROOT / "envs/busy_period.py")
    assert "40 paired episodes" in output
