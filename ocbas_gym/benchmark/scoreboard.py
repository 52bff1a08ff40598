"""Scored policies among the reference rows: tables, a plot and files."""

import io
import json
import os
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.benchmark.reports import library_versions
from ocbas_gym.benchmark.score_rows import Row, part_text
from ocbas_gym.benchmark.suites import SEED, FamilyTrack, Track, short
from ocbas_gym.env.held_out import is_unseen
from ocbas_gym.inference.beliefs.proportions import mean_margin
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display import html
from ocbas_gym.support.display.charts import image_bytes, new_figure
from ocbas_gym.support.display.tables import TextTable, data_frame, line, plain, table
from ocbas_gym.support.display.text import counted, plot_label, to_markdown, with_margin
from ocbas_gym.support.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "ocbas-gym-scores"
VERSION = 2
FILES = "scores.json", "scores.md", "scores.png", "rliable.npz"


@dataclass(frozen=True, eq=False, repr=False)
class Scoreboard:
    """The scored policies and the leaderboard. `rows` is as in scores.json, and printing gives the
    tables."""

    track: Track
    suite: str
    episodes: int
    rows: dict[str, Row]
    reference: dict[str, Row]

    @property
    def ids(self) -> list[str]:
        return self.track.ids(self.suite)

    @property
    def official(self) -> bool:
        """Whether it follows the protocol, and has neither fewer episodes nor another seed."""
        return self.episodes == self.track.episodes and self.track.seed == SEED

    @property
    def _is_by_task(self) -> bool:
        return self.track.tasks(self.ids[0], 1) is not None

    def matrix(self, policy: str) -> Floats:
        """Return the scores as runs × tasks, as rliable takes them, with NaN for a missing id."""
        ids = self.rows[policy]["ids"]
        runs = len(next(iter(ids.values()))["runs"])
        return np.array([ids[i]["runs"] if i in ids else [np.nan] * runs for i in self.ids]).T

    def _broke_confidence(self, row: Row, env_id: str) -> bool:
        summary = row["ids"].get(env_id)
        return bool(summary and self.track.is_broken(summary["pcs"][0], self.episodes))

    def _marks(self, row: Row, env_id: str) -> str:
        trained = " †" if env_id in self.track.seen_by(row["trained_on"]) else ""
        return trained + (" ‡" if self._broke_confidence(row, env_id) else "")

    def _starred(self) -> dict[str, Row]:
        """Return the scored rows with starred names, since one may share a reference row's name."""
        return {f"{name} *": row for name, row in self.rows.items()}

    def _everyone(self) -> list[tuple[str, str, Row]]:
        """Return each row's rank, label and data, best first."""
        rows = self.reference | self._starred()

        def mean(label: str) -> float:
            summary = rows[label]["suites"].get(self.suite)
            return -self.track.sign * summary["score"][0] if summary else np.inf

        listed = []
        rank = 0
        for label in sorted(rows, key=mean):
            fair = not any(self._broke_confidence(rows[label], i) for i in self.ids)
            fair &= not self.track.seen_by(rows[label]["trained_on"]) & set(self.ids)
            ranked = mean(label) < np.inf and fair and (self.official or label in self.reference)
            rank += ranked
            listed.append((str(rank) if ranked else "–", label, rows[label]))
        return listed

    def _figures(self, summary: Row | None) -> list[str]:
        if summary is None:
            return ["–"] * len(self._headers())
        mean, margin = summary["score"]
        cells = [f"{mean:.4f} ± {margin:.4f}"]
        for difference in summary["difference"].values():
            cells.append(with_margin(*difference) if any(difference) else "")
        for name in self.track.to_match[:1]:
            cells.append(part_text(*summary["budget_to_match"][name]))
            cells.append("–" if summary["cost"] is None else f"{summary['cost']:.2f}")
        return cells

    def _headers(self) -> list[str]:
        headers = ["score", *(f"vs {name}" for name in self.track.anchors)]
        for name in self.track.to_match[:1]:
            headers += [f"budget to match {name}", f"{self.track.cost}, over {name}'s"]
        return headers

    def overall(self) -> TextTable:
        rows = [
            [rank, label, *self._figures(row["suites"].get(self.suite))]
            for rank, label, row in self._everyone()
        ]
        return TextTable(["rank", "policy", *self._headers()], rows, 2)

    def by_environment(self) -> TextTable:
        def cell(row: Row, env_id: str) -> str:
            if env_id not in row["ids"]:
                return "–"
            return f"{row['ids'][env_id]['score'][0]:.4f}" + self._marks(row, env_id)

        rows = [[label, *(cell(row, i) for i in self.ids)] for _, label, row in self._everyone()]
        return TextTable(["policy", *map(short, self.ids)], rows, 1)

    def unseen(self) -> TextTable:
        """Tabulate each policy's scores on the families that it never trained on, and those of the
        first anchor for comparison."""

        def cell(label: str, row: Row, env_id: str) -> str:
            is_new = is_unseen(env_id, row["trained_on"])
            if env_id not in row["ids"] or not (is_new or label == self.track.anchors[0]):
                return "–"
            mean, margin = row["ids"][env_id]["score"]
            return f"{mean:.3f} ± {margin:.3f}" + " (seen)" * (not is_new)

        rows = [[x, *(cell(x, row, i) for i in self.ids)] for _, x, row in self._everyone()]
        is_telling = isinstance(self.track, FamilyTrack) and not self._is_by_task
        rows = [row for row in rows if is_telling and set(row[1:]) != {"–"}]
        return TextTable(["never trained on", *map(short, self.ids)], rows, 1)

    def over_the_ids(self, labels: Iterable[str] | None = None) -> TextTable:
        """Tabulate each lead with a Student interval that treats the ids as a sample of
        problems."""

        def cells(row: Row, anchor: str) -> list[str]:
            leads = np.array([row["ids"][i]["difference"][anchor][0] for i in self.ids])
            ahead = np.count_nonzero(self.track.sign * leads > 0)
            figures = (
                with_margin(leads.mean(), float(mean_margin(leads))),
                f"{ahead} of {len(leads)}",
            )
            return list(figures) if leads.any() else ["", ""]

        is_telling = len(self.ids) > 1 and not self._is_by_task
        rows = [
            [label, *(cell for anchor in self.track.anchors for cell in cells(row, anchor))]
            for _, label, row in self._everyone()
            if self.suite in row["suites"] and is_telling and label in (labels or [label])
        ]
        headers = [text for name in self.track.anchors for text in (f"vs {name}", "ahead on")]
        return TextTable(["over the ids", *headers], rows, 1)

    def detail(self, name: str) -> TextTable:
        """Tabulate one policy's figures on each id."""
        row = (self.reference | self.rows)[name]
        reported = self.track.reported
        rows = []
        for env_id in self.ids:
            summary = row["ids"].get(env_id)
            further = ["–"] * len(reported)
            if summary:
                further = [f"{figure:.3f}" for figure in self.track.figures(summary)]
            rows.append(
                [short(env_id) + self._marks(row, env_id), *self._figures(summary), *further]
            )
        return TextTable([name, *self._headers(), *reported], rows, 1)

    def _heading(self) -> str:
        is_whole = self.track.own_ids and self.suite == "all"
        where = f"{self.track.name} track" if is_whole else f"{self.suite} suite"
        episodes = counted(self.episodes, "episode")
        run = f"{where}, {self.track.measure}: {episodes}, seed {self.track.seed}"
        kind = "Quick look" if self.track.seed == SEED else "Fresh episodes"
        return run if self.official else f"{kind}, not the protocol. {run}"

    def _notes(self) -> list[str]:
        is_paired = self.track.seed == SEED or self._is_by_task
        notes = [
            "* scored here. Margins are 95% intervals, and differences are "
            + ("paired." if is_paired else "from the reference rows' own episodes.")
        ]
        if self._is_by_task:
            notes.append("Margins are over the tasks, and count near copies as one.")
        elif len(self.ids) > 1:
            notes.append(
                "Most margins cover only the sampling of episodes. Those over the ids also cover "
                "the choice of problems, so use them for any claim beyond these ids."
            )
        if not self.official:
            notes.append(
                f"The reference rows have {self.track.episodes:,} episodes of seed {SEED}, so * "
                "has no rank."
            )
        for _, label, row in self._everyone():
            if broken := [short(i) for i in self.ids if self._broke_confidence(row, i)]:
                notes.append(f"‡ {label} misses the confidence on {', '.join(broken)}: no rank.")
        for name, row in self.rows.items():
            if (runs := len(self.matrix(name))) > 1:
                notes.append(
                    f"{name} is the mean of {runs} training runs, which its margins cover."
                )
            if not row.get("deterministic", True):
                notes.append(f"{name} sampled its actions, as in training.")
            if row["trained_on"] is None:
                notes.append(f"{name} does not say what it was trained on; give --trained-on.")
            elif self.track.seen_by(row["trained_on"]) & set(self.ids):
                notes.append(f"† {name} was trained here, so it has no rank.")
            if gaps := row["gaps"]:
                where = ", ".join(map(short, gaps))
                why = next(iter(gaps.values()))
                notes.append(f"{name} cannot run on {where}, so it has no mean and no rank: {why}")
        return notes

    def tables(self) -> list[RenderableType]:
        parts: list[RenderableType] = [line(self._heading())]
        for grid in (
            *map(self.detail, self.rows),
            self.overall(),
            self.unseen(),
            self.over_the_ids(self._starred()),
        ):
            parts += ["", table(*grid)] if grid.rows else []
        return [*parts, "", *map(line, self._notes())]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def _repr_html_(self) -> str:
        picture = html.picture(image_bytes(self.plot()), "The scores, with their 95% intervals.")
        return html.fragment([*map(html.from_terminal, filter(None, self.tables())), picture])

    def markdown(self) -> str:
        """Return the tables as a page of Markdown."""
        every = self.overall(), self.over_the_ids(), self.by_environment(), self.unseen()
        grids = [grid for grid in (*every, *map(self.detail, self.rows)) if grid.rows]
        notes = "".join(f"- {to_markdown(note)}\n" for note in self._notes())
        return "\n".join([f"{self._heading()}\n", *(grid.markdown() for grid in grids), notes])

    def to_frame(self) -> Any:
        """Return a pandas DataFrame, with a row for each scored policy and id."""
        rows = [
            [name, env_id, *summary["score"]]
            for name, row in self.rows.items()
            for env_id, summary in row["ids"].items()
        ]
        return data_frame(["policy", "environment", "score", "margin"], rows)

    def plot(self) -> "Figure":
        """Return a figure of every row's mean, and of the lead over the first anchor on each id."""
        listed = [(label, row) for _, label, row in self._everyone() if self.suite in row["suites"]]
        figure = new_figure(11, 1.6 + 0.27 * max(len(listed), len(self.ids)))
        means, leads = figure.subplots(1, 2)
        anchor, other = self.track.anchors
        shown = {other: self.reference[other]} | self._starred()
        colours = {name: f"C{index}" for index, name in enumerate(shown)}
        for height, (label, row) in enumerate(listed):
            mean, margin = row["suites"][self.suite]["score"]
            colour = colours.get(label, "0.45")
            means.errorbar(mean, height, xerr=margin, fmt="o", ms=4, color=colour)
        means.set_yticks(range(len(listed)), [plot_label(label) for label, _ in listed])
        means.set_xlabel(self.track.measure)
        bars = []
        for index, (name, row) in enumerate(shown.items()):
            found = [
                row["ids"][i]["difference"][anchor] if i in row["ids"] else [np.nan] * 2
                for i in self.ids
            ]
            heights = np.arange(len(self.ids)) + 0.5 * ((index + 0.5) / len(shown) - 0.5)
            lead, margin = np.array(found).T
            bars.append(
                leads.errorbar(lead, heights, xerr=margin, fmt="o", ms=4, color=colours[name])
            )
        leads.axvline(0, color="0.45", linewidth=1)
        leads.set_yticks(range(len(self.ids)), list(map(short, self.ids)))
        leads.set_xlabel(f"paired difference from {anchor}")
        leads.legend(bars, list(map(plot_label, shown)), fontsize="small")
        for axes in (means, leads):
            axes.invert_yaxis()
            axes.grid(alpha=0.3)
        figure.suptitle(self._heading())
        return figure

    def document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "versions": library_versions(),
            "track": self.track.name,
            "suite": self.suite,
            "ids": self.ids,
            "episodes": self.episodes,
            "seed": self.track.seed,
            "protocol": self.official,
            "rows": self.rows,
        }

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write scores.json, scores.md, scores.png and rliable.npz, and return their paths."""
        matrices = io.BytesIO()
        with zipfile.ZipFile(matrices, "w") as archive:  # np.savez would take "file" for its own
            for name in self.rows:
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, self.matrix(name))
        text = json.dumps(self.document(), indent=1) + "\n"
        return write_folder(
            folder, FILES, (text, self.markdown(), image_bytes(self.plot()), matrices.getvalue())
        )
