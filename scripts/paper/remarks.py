"""Measurements for each of the paper's remarks. docs/paper.md draws the verdicts."""

import numpy as np
from scipy.stats import norm

from ocbas_gym.inference.beliefs.intervals import Z_975
from ocbas_gym.inference.beliefs.proportions import Difference, paired
from ocbas_gym.problems.synthetic.paper import Uniform
from ocbas_gym.support.arrays import Bools
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.display.text import csv_text, with_margin
from ocbas_gym.theory import replications_tail
from study import Setting, Study

POLICIES = ["ea", "ocba", "ocbas"]
ENDS = {
    "Uniform": (Setting("Uniform", "spread", 1), Setting("Uniform", "spread", 10)),
    "Gaussian": (Setting("Gaussian", "spread", 1), Setting("Gaussian", "spread", 10)),
    "Correlated": (Setting("Correlated", "p", 0), Setting("Correlated", "p", 1)),
}
SHOWN = [*(setting for ends in ENDS.values() for setting in ends), Setting("Smoke")]
COLUMNS = [1, 4, 9]  # a fifth, half and all of the budget


def _cell(difference: Difference, budget: int) -> str:
    return with_margin(difference.mean[budget], difference.high[budget] - difference.mean[budget])


def _beyond_chance(differences: list[Difference]) -> str:
    """Counts of differences clear of zero, at a level that allows for their number (Bonferroni)."""
    mean, _, high = np.concatenate(differences, axis=1)
    z, cut = mean * Z_975 / np.maximum(high - mean, 1e-12), norm.isf(0.025 / len(mean))
    return (
        f"Of {len(mean)} differences, {(z > cut).sum()} are above zero and {(z < -cut).sum()} "
        f"below it, at 5% for all together.\n"
        f"They run from {mean.min():+.4f} to {mean.max():+.4f}.\n"
    )


def _rising(study: Study) -> str:
    curves: list[Bools] = [result.correct for each in study.values() for result in each.values()]
    rows = [
        [
            str(s),
            *(
                _cell(paired(study[s][p].correct[-1:], study[s][p].correct[:1]), 0)
                for p in POLICIES
            ),
        ]
        for s in SHOWN
    ]
    return (
        "PCS at the largest budget less that at the smallest:\n\n"
        + markdown_table(["setting", *POLICIES], rows)
        + "\nFrom each budget to the next, over all settings and policies: "
        + _beyond_chance([paired(correct[1:], correct[:-1]) for correct in curves])
    )


def _against(study: Study, rival: str, with_saving: bool) -> str:
    rows = []
    for setting in SHOWN:
        comparison = study[setting]
        difference = comparison.difference("ocbas", rival)
        rows.append([str(setting), *(_cell(difference, budget) for budget in COLUMNS)])
        if with_saving:
            needed = comparison.budget_to_match("ocbas", rival)
            rows[-1].append(
                "over 100%" if needed is None else f"{needed / comparison.budgets[-1]:.0%}"
            )
    header = ["setting", "at 20% of the budget", "at 50%", "at 100%"]
    return (
        f"OCBAS less {rival.upper()}:\n\n"
        + markdown_table(header + ["budget to match EA"] * with_saving, rows)
        + "\nOver all settings and budgets: "
        + _beyond_chance([each.difference("ocbas", rival) for each in study.values()])
    )


def _across(study: Study, problem: str) -> str:
    first, last = ENDS[problem]
    rows = []
    for policy in POLICIES:
        change = paired(study[last][policy].correct, study[first][policy].correct)
        pcs = np.array([each[policy].pcs for s, each in study.items() if s.problem == problem])
        widest = f"{np.ptp(pcs, axis=0).max():.4f}"
        rows.append([policy, *(_cell(change, budget) for budget in COLUMNS), widest])
    header = ["policy", "at 2,000", "at 5,000", "at 10,000", "widest range over settings"]
    return f"{last} less {first.option}={first.value:g}:\n\n{markdown_table(header, rows)}"


def _first_finish() -> str:
    times = 2, 5, 9, 10, 15
    rows = [
        [str(j), *(f"{replications_tail(Uniform(j).time_pmf[0], t)[1]:.3f}" for t in times)]
        for j in (1, 5, 10)
    ]
    table = markdown_table(["spread", *(f"T = {time}" for time in times)], rows)
    return f"The exact chance of finishing a replication on Uniform (Lemma 1):\n\n{table}"


def report(study: Study) -> str:
    sections = {
        "Remark 1": [_rising(study)],
        "Remark 2": [_against(study, "ea", with_saving=True)],
        "Remark 3": [_against(study, "ocba", with_saving=False)],
        "Remark 4": [_across(study, "Uniform"), _across(study, "Gaussian"), _first_finish()],
        "Correlation": [_across(study, "Correlated")],
    }
    return "\n".join(f"## {title}\n\n" + "\n".join(parts) for title, parts in sections.items())


def curves(study: Study) -> str:
    rows: list[list[object]] = [["problem", "parameter", "policy", "budget", "pcs"]]
    for setting, comparison in study.items():
        for policy, result in comparison.items():
            labels = [setting.problem, setting.value if setting.option else None, policy]
            points = zip(result.budgets.tolist(), result.pcs.tolist(), strict=True)
            rows += [[*labels, *point] for point in points]
    return csv_text(rows)
