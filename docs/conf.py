"""Sphinx's settings. The source folder is the project's root, so that the pages' links are the same
on the site as in the repository. What only the site needs is added to the pages here."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from sphinx.application import Sphinx

import ocbas_gym

project, release, author = "ocbas-gym", ocbas_gym.__version__, "The ocbas-gym authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
include_patterns += [f"{folder}/**.md" for folder in ("docs", "envs", "baselines")]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = smartquotes = False
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_mock_imports = ["stable_baselines3", "torch"]
napoleon_use_ivar = True

_GUIDES = {
    "The benchmark": ["benchmark", "training", "planners"],
    "The optimiser": ["tutorial", "optimise", "search", "outputs", "verdict"],
    "Running elsewhere": ["programs", "workers", "ask-and-tell"],
}
_MORE = "envs/README", "docs/reference/README", "docs/methods/README", "docs/results/README"


def _contents(*pages: str, caption: str = "") -> str:
    options = [":hidden:", ":glob:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n```{toctree}", *options, *pages, "```\n"])


def _add_to_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "README":
        for caption, guides in _GUIDES.items():
            source[0] += _contents(*(f"docs/guides/{each}" for each in guides), caption=caption)
        source[0] += _contents(*_MORE, caption="Details")
        source[0] += _contents("docs/guides/extending", "CONTRIBUTING", "CHANGELOG", caption="More")
    elif name == "docs/results/README":
        source[0] += _contents("/baselines/leaderboard", "/baselines/README", "/docs/paper", "*")
    elif name == "docs/paper":
        source[0] += _contents("paper/*")
    elif name in _MORE:
        source[0] += _contents("*")
    elif name == "docs/reference/commands":
        command = "-m", "typer", "ocbas_gym.cli", "utils", "docs", "--name", "ocbas"
        page = subprocess.check_output([sys.executable, *command], encoding="utf-8")
        # Its list of the commands cuts their descriptions short, and each has a section anyway.
        source[0] += "\n#" + re.sub(r"\*\*Commands\*\*:\n\n(\* .*\n)+", "", page)


def _add_home_page(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_to_page)
    app.connect("build-finished", _add_home_page)
