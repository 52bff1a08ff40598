"""report.html, which explains a verdict to someone who has not read the manual."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ocbas_gym import __version__
from ocbas_gym.live.reports import baseline, pictures, plain_words
from ocbas_gym.live.reports.report import Report
from ocbas_gym.support.display import html
from ocbas_gym.support.display.charts import image_bytes
from ocbas_gym.support.display.html import bullets, element
from ocbas_gym.support.display.screen import TableColumn


class Account(NamedTuple):
    """The parts of the page that differ between a selection and a plan."""

    designs: list[TableColumn]  # the columns of its table that identify them
    figures: list[TableColumn]  # and the others
    the_rest: str  # of the designs
    progress: list[str]
    facts: dict[str, str]  # of what was run
    picture: bytes


def document(report: Report, account: Account) -> str:
    return html.document(plain_words.answer(report), parts(report, account))


def parts(report: Report, account: Account) -> Iterator[Element]:
    yield element("h1", plain_words.answer(report))
    yield element("p", plain_words.question(report), *plain_words.figures(report))
    for sentence in baseline.sentences(report, report.names_in_words):
        yield element("p", element("strong", sentence))
    if report.warnings:
        heading = element("p", element("strong", "Warnings"))
        yield element("div", heading, bullets(report.warnings), kind="warnings")
    if report.has_answer:
        yield element("h2", "How sure is it?")
        yield element("p", element("strong", plain_words.how_sure(report)))
        yield bullets([*account.progress, *plain_words.doubts(report)])
        yield element("p", *plain_words.key_to_the_doubts(report), kind="note")
        yield element("p", "This rests on the following assumptions.")
        yield bullets(plain_words.assumptions(report))
    yield element("h2", "The leading designs")
    yield from html.tables(account.designs, account.figures)
    yield element("p", account.the_rest)
    yield element("p", *plain_words.key_to_the_table(report), kind="note")
    yield html.picture(account.picture, _caption(report))
    if report.factors and report.has_answer:
        yield from _factor_section(report)
    yield element("h2", "What was run")
    facts = _facts(report) | account.facts | {"Made with": f"ocbas-gym {__version__}"}
    yield bullets(f"{name}: {fact}" for name, fact in facts.items())


def _caption(report: Report) -> str:
    if not pictures.is_a_trade_off(report):
        return (
            "On the left is each design's result, with a bar for the range in which its true mean "
            "probably lies. On the right is its share of the simulator's time."
        )
    has_limits = len(report.question.goal.outputs) > len(report.question.goal.objectives)
    return "Each mark is a design, placed by two of its outputs." + (
        " Those in the shaded part seem to break a limit." if has_limits else ""
    )


def _factor_section(report: Report) -> Iterator[Element]:
    from ocbas_gym.live.reports import effect_charts
    from ocbas_gym.live.reports.effects import Effects

    effects = Effects(report)
    if not (effects.outputs and (factors := effects.by_weight())):
        return
    shown = factors[: effect_charts.MOST_FACTORS]
    yield element("h2", "What the settings do")
    centre = report.naming.in_words(effects.centre)
    said = [f"These pictures start from {centre}, and change one or two settings at a time."]
    if len(shown) < len(factors):
        said.append(f"Of the {len(factors)} settings, they show the {len(shown)} that matter most.")
    if not report.verdict.modelled or report.verdict.modelled.is_rough:
        said.append("The settings predict the results poorly, so these are only rough trends.")
    yield element("p", *said)
    for output in effects.outputs:
        yield html.picture(
            image_bytes(effect_charts.curves(effects, output, shown)),
            f"The mean {output} that is predicted when one setting changes. The true mean probably "
            "lies in the band, which is wide where there were few runs. A steep curve means that "
            "the setting matters.",
        )
    if len(factors) > 1:
        yield html.picture(
            image_bytes(effect_charts.maps(effects, *sorted(factors[:2]))),
            "The two settings that matter most, changed together. Colours far from any run are "
            "little more than guesses."
            + (" Runs are marked whatever their other settings." if len(factors) > 2 else ""),
        )


def _facts(report: Report) -> dict[str, str]:
    runs = report.statistics.replications
    ran = np.count_nonzero(runs + report.failures)
    designs = f"{len(runs):,}, of which {ran:,} ran"
    if report.verdict.is_open_ended:
        designs = f"{ran:,} ran, which the search created from ranges of settings"
    facts = {"Designs": designs, "Results": f"{runs.sum():,}"}
    if report.baseline_index is not None:
        facts["Baseline"] = report.names_in_words[report.baseline_index]
    if report.failures.any():
        facts["Runs that failed"] = f"{report.failures.sum():,}"
    if report.factors:
        facts["Settings that it learned from"] = ", ".join(report.factors.names)
    common = report.question.common
    return facts | {"Random inputs": "shared between designs" if common else "new for every run"}
