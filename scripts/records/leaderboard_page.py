"""The leaderboard's page and plots, from the scores that leaderboard.py saved."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ocbas_gym.benchmark.plots import curve
from ocbas_gym.display.charts import image_bytes, new_figure
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.display.text import with_margin
from ocbas_gym.env.catalogue import BUILT_IN
from ocbas_gym.policies.learned import SHIPPED
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.policies.weights import load_weights
from ocbas_gym.system.files import write_files

SIZES = 3, 50, 200
Scores = dict[Any, dict[str, Any]]  # by environment id, or by Random's number of designs

PAGE = """# Leaderboard

Written by `scripts/records/leaderboard.py` from {episodes:,} paired episodes with seed {seed}.
Margins are 95% intervals. [scores/](scores) has every curve, and [README.md](README.md) the
protocol.

![PCS against budget, on Smoke and Uniform](headline.png)

## Mean PCS over ten budgets

Policies are ranked by their mean over the environments that none of them was trained on. The best
in each column is bold. † marks a score on an environment that the policy was trained on.

{ranking}
`ppo-stage` is `learned` before its evolution-strategies stage. `stock-ppo` is `PPO("MlpPolicy")`
on `gym.make("OCBAS-Random-v0")`, with every default, after the same {minutes:.0f} CPU minutes as
`learned` ({stock:,} steps). Its network takes ten designs only, so it cannot run on Smoke and has
no rank.

![Each policy's paired difference from OCBAS](leaderboard.png)

## `learned` beside the analytical rules

{learned}
The last two columns compare `learned` on part of the budget with OCBAS on all of it. The budget
to match is interpolated between the ten budgets.

## Other numbers of designs

The same weights on Random †, at 1,000 per design. Training saw from 3 to 40 designs.

{sizes}"""


def _short(env_id: str) -> str:
    return env_id.split("-")[1]


def _mean_pcs(scores: Scores) -> dict[str, dict[str, float]]:
    """[environment][policy]"""
    return {
        env_id: {
            name: float(np.mean(entry["pcs"])) for name, entry in scores[env_id]["policies"].items()
        }
        for env_id in BUILT_IN
    }


def _ranking(scores: Scores) -> str:
    means = _mean_pcs(scores)
    held_out = [e for e in BUILT_IN if all(p["held_out"] for p in scores[e]["policies"].values())]
    columns = held_out + [env_id for env_id in BUILT_IN if env_id not in held_out]
    names = dict.fromkeys(name for each in means.values() for name in each)
    overall = {name: np.mean([means[e].get(name, np.nan) for e in held_out]) for name in names}

    def cell(env_id: str, name: str) -> str:
        if name not in means[env_id]:
            return "–"
        text = f"{means[env_id][name]:.4f}"
        if env_id in held_out and means[env_id][name] == max(means[env_id].values()):
            return f"**{text}**"
        return text if scores[env_id]["policies"][name]["held_out"] else f"{text} †"

    rows = []
    for rank, name in enumerate(sorted(names, key=lambda n: -np.nan_to_num(overall[n])), 1):
        place, mean = ("–", "–") if np.isnan(overall[name]) else (str(rank), f"{overall[name]:.4f}")
        rows.append([place, name, mean, *(cell(env_id, name) for env_id in columns)])
    return markdown_table(["rank", "policy", "held-out mean", *map(_short, columns)], rows, 2)


def _learned(scores: Scores) -> str:
    rows = []
    for env_id, means in _mean_pcs(scores).items():
        entries, budget = scores[env_id]["policies"], scores[env_id]["budgets"][-1]
        rival = max((name for name in POLICIES if name != "learned"), key=means.__getitem__)
        tenths, needed = 8 if "Smoke" in env_id else 7, entries["learned"]["budget_to_match"]
        mean, _, high = (
            row[tenths - 1] for row in scores[env_id]["learned_less_ocbas_at_full_budget"]
        )
        rows.append(
            [
                _short(env_id) + ("" if entries["learned"]["held_out"] else " †"),
                rival,
                with_margin(*entries[rival]["learned_lead"]),
                with_margin(*entries["ocbas"]["learned_lead"]),
                "over 100%" if needed is None else f"{needed / budget:.0%}",
                f"{with_margin(mean, high - mean)} at {tenths}0%",
            ]
        )
    header = [
        "environment",
        "best rule",
        "lead over it",
        "lead over OCBAS",
        "budget to match OCBAS",
    ]
    return markdown_table([*header, "PCS less OCBAS's"], rows, 2)


def _sizes(scores: Scores) -> str:
    rows = []
    for designs in SIZES:
        ocbas, learned = (scores[designs]["policies"][name] for name in ("ocbas", "learned"))
        mean, high = learned["difference"][0], learned["difference_high"][0]
        pcs = (f"{entry['pcs'][0]:.4f}" for entry in (ocbas, learned))
        rows.append([str(designs), *pcs, with_margin(mean, high - mean)])
    return markdown_table(["designs", "ocbas", "learned", "difference"], rows)


def _style(name: str) -> dict[str, Any]:
    return (
        {"color": "black", "linewidth": 2, "zorder": 5} if name == "learned" else {"linewidth": 1.2}
    )


def _differences(scores: Scores) -> Figure:
    figure = new_figure(13, 6.4)
    for axes, env_id in zip(figure.subplots(2, 4).ravel(), BUILT_IN, strict=True):
        entries = scores[env_id]["policies"]
        for index, name in enumerate(POLICIES):
            low, middle, high = (entries[name][f"difference{end}"] for end in ("_low", "", "_high"))
            if name != "ea":
                band = middle, low, high
                curve(
                    axes, scores[env_id]["budgets"], band, index, ms=3, label=name, **_style(name)
                )
        axes.locator_params(axis="x", nbins=3)
        axes.set_title(_short(env_id) + ("" if entries["learned"]["held_out"] else " (trained on)"))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.supxlabel("budget")
    figure.supylabel("PCS less OCBAS's, with 95% interval")
    figure.suptitle("Paired differences from OCBAS (equal allocation, far below, is left out)")
    return figure


def _headline(scores: Scores) -> Figure:
    figure = new_figure(10, 3.8)
    for axes, env_id in zip(
        figure.subplots(1, 2), ("OCBAS-Smoke-v0", "OCBAS-Uniform-v0"), strict=True
    ):
        for index, name in enumerate(POLICIES):
            if name in ("ea", "ocbas", "kg", "learned"):
                entry = scores[env_id]["policies"][name]
                band = entry["pcs"], entry["pcs_low"], entry["pcs_high"]
                curve(axes, scores[env_id]["budgets"], band, index, label=name, **_style(name))
        axes.set(title=f"{env_id} (held out)", xlabel="budget")
    figure.supylabel("probability of correct selection", fontsize=10)
    axes.legend(frameon=False, reverse=True)
    return figure


def write_leaderboard(scores: Scores, folder: Path) -> None:
    run = scores["OCBAS-Random-v0"]
    page = PAGE.format(
        episodes=run["episodes"],
        seed=run["seed"],
        ranking=_ranking(scores),
        minutes=load_weights(SHIPPED).training["cpu_seconds"] / 60,
        stock=run["policies"]["stock-ppo"]["training_steps"],
        learned=_learned(scores),
        sizes=_sizes(scores),
    )
    write_files(
        {
            folder / "leaderboard.md": page,
            folder / "leaderboard.png": image_bytes(_differences(scores)),
            folder / "headline.png": image_bytes(_headline(scores)),
        }
    )
