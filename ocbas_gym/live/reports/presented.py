"""Showing a selection or a plan: on one screen, as a chart, and as a page."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import RenderableType

from ocbas_gym.live.reports import baseline, page, pairing, sentences, surfaces, table
from ocbas_gym.live.reports.report import Report
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.display import html, screen
from ocbas_gym.support.display.charts import image_bytes
from ocbas_gym.support.display.screen import TableColumn
from ocbas_gym.support.display.tables import line, plain
from ocbas_gym.support.display.text import csv_text, shortened
from ocbas_gym.support.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
_ROWS = 20  # on a screen, of many designs
_ROWS_ON_A_PAGE = 30
_TABLE_LINES = 16  # that the sentences must leave
_HEADLINE, _WARNING, _REMARK = range(3)  # the last are the first to be left out
_THE_REST = f"There is more to say: see {PAGE}, and the result's .warnings."


class Presented(Report, ABC):
    @abstractmethod
    def plot(self) -> "Figure": ...

    @abstractmethod
    def _own_columns(self, rows: Ints) -> list[TableColumn]: ...

    @abstractmethod
    def _progress(self) -> list[str]:
        """Return sentences about how far the study has got."""

    @abstractmethod
    def _last_words(self, width: int) -> list[str]: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Return facts about what was run, beyond those that every report has."""

    def _shown_rows(self, most: int, usual: int) -> Ints:
        return table.shortlist(
            self, most if len(self.names) <= table.FEW_DESIGNS else min(most, usual)
        )

    def _the_rest(self, rows: Ints) -> str:
        return table.the_rest(self, rows)

    def _headline(self) -> str:
        if not self.has_answer:
            return sentences.NO_ANSWER
        answer = sentences.headline(self.question.goal, self.verdict, self.readable_names)
        return f"{answer} (estimated PCS {sentences.chance(self.pcs)}{self.scope})"

    def _remarks(self) -> Iterator[str]:
        """Yield sentences about what is still uncertain."""
        if self.has_answer:
            yield from sentences.why_no_pcs(self.verdict)
            yield from sentences.doubts(self.question.goal, self.verdict, self.readable_names)
            yield from sentences.of_the_untried(self.verdict)
            yield from sentences.of_drift(self.verdict)
            yield from pairing.remarks(self.verdict)
            yield from surfaces.remarks(self.verdict, self.factors) if self.factors else ()

    def tables(self) -> list[RenderableType]:
        """Return what is printed. It fits one screen of the terminal."""
        width = screen.terminal_width()
        gain = baseline.sentences(self, self.readable_names)
        said = [(text, _HEADLINE) for text in (self._headline(), *gain, *self._progress())]
        said += [(text, _REMARK) for text in self._remarks()]
        said += [(f"Warning: {text}", _WARNING) for text in self.warnings]
        said += [(text, _WARNING) for text in self._last_words(width)]
        texts, spare = zip(*said, strict=True)
        lines = screen.within_lines(texts, spare, screen.LINES - _TABLE_LINES, width, _THE_REST)
        room = most = screen.LINES - 1 - screen.height(*lines, width=width)
        while True:
            rows = self._shown_rows(most, _ROWS)
            parts = self._table(rows, width)
            excess = screen.height(*parts, width=width) - room
            if excess <= 0 or len(rows) <= 1:
                return [*parts, "", *lines]
            most = max(len(rows) - excess, 1)

    def _table(self, rows: Ints, width: int) -> list[RenderableType]:
        """Build the table. If the designs' settings would crowd out useful columns, they share
        one."""
        designs = list(table.of_the_designs(self, rows))
        figures = table.columns(self, rows) + self._own_columns(rows)
        notes = [self._the_rest(rows)] if len(rows) < len(self.names) else []
        fitted, left_out = screen.fitted(designs + figures, width)
        is_cramped = any(column.spare <= table.USEFUL for column in left_out)
        key = []
        if is_cramped and any(column.spare == table.SETTING for column in designs):
            labels, given_by = self.naming.by_settings_alone(rows)
            fitted, left_out = screen.fitted([TableColumn("design", labels, True), *figures], width)
            key = [line(f"A design is given by its {shortened(given_by, 2 * width)}.")]
        if further := [*(x.heading for x in left_out if x.heading), *table.unshown_outputs(self)]:
            notes.append(f"Not shown: {shortened(', '.join(further), width)}.")
        if notes:
            notes.append("The CSV file and to_frame() have them all.")
        return [fitted, *key, line(" ".join(notes))] if notes else [fitted, *key]

    def __repr__(self) -> str:
        return plain(*self.tables(), width=screen.terminal_width())

    def _account(self, picture: bytes) -> page.Account:
        rows = self._shown_rows(_ROWS_ON_A_PAGE, _ROWS_ON_A_PAGE)
        designs = list(table.of_the_designs(self, rows))
        figures = table.columns(self, rows) + self._own_columns(rows)
        return page.Account(
            designs, figures, self._the_rest(rows), self._progress(), self._facts(), picture
        )

    def html(self) -> str:
        """Return the text of report.html."""
        return page.document(self, self._account(image_bytes(self.plot())))

    def _repr_html_(self) -> str:
        return html.fragment(page.parts(self, self._account(image_bytes(self.plot()))))

    def _save(self, folder: str | os.PathLike[str], names: tuple[str, str]) -> list[Path]:
        """Write the files. The page comes last, since an interrupted command has little time."""
        picture = image_bytes(self.plot())
        paths = write_folder(folder, names, (picture, csv_text(self._rows())))
        write_folder(folder, [PAGE], [page.document(self, self._account(picture))])
        return paths
