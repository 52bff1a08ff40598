"""The leaderboard's page and plots, from the reference scores that ship in the package."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ocbas_gym.benchmark.evaluation import part_needed
from ocbas_gym.benchmark.plots import curve
from ocbas_gym.benchmark.score_rows import Row, part_text, reference_rows
from ocbas_gym.benchmark.scoreboard import Scoreboard
from ocbas_gym.benchmark.suites import SEED, SUITES, TRACKS, short
from ocbas_gym.support.display.charts import image_bytes, new_figure
from ocbas_gym.support.display.tables import TextTable
from ocbas_gym.support.files import write_files

BASELINES = Path(__file__).resolve().parents[2] / "baselines"
RULES = "ea", "ocba", "ocbas", "ocbas-shrunk", "kg", "aoap", "eoc", "ttts", "halving", "paired"
PLAIN_STOCK = "ppo", "a2c", "dqn", "sac", "ppo-designs"
NETWORK_SEEDS = 1, 2, 3  # of baselines/family_network.py
STOCK = {  # each track's rows of stock learners, and their files in baselines/zoo
    "independent": {name: name for name in PLAIN_STOCK},
    "constraints": {"ppo": "ppo-constraints"},
    "pareto": {"ppo": "ppo-pareto"},
    "deadline": {"ppo": "ppo-deadline"},
}
CONTROLS = "contenders-ea", "contenders-first"
# The ids and the policies of each picture.
HEADLINE = ("Smoke", "Uniform", "Queue", "Reliability"), ("learned", "ppo", "ocbas", "ea")
FAMILIES = TRACKS["families"].own_ids, ("lookup", "prior", "network", "surface", "ppo", "ocbas")
RECORDED = (
    TRACKS["recorded"].own_ids,
    ("prior", "prior-network", "prior-blind", "ocbas", "ea", "ppo"),
)
TEMPLATE = Path(__file__).with_name("leaderboard.md.template")


def _board(track: str) -> Scoreboard:
    return Scoreboard(
        TRACKS[track], "all", TRACKS[track].episodes, {}, reference_rows(TRACKS[track])
    )


def _score(row: Row, env_id: str) -> float:
    return row["ids"][env_id]["score"][0]


def _learned(rows: dict[str, Row]) -> TextTable:
    def lead(name: str, env_id: str) -> str:
        mean, margin = rows[name]["ids"][env_id]["difference"]["learned"]
        return f"{0.0 - mean:+.4f} ± {margin:.4f}"

    lines, own = [], rows["learned"]
    for env_id in SUITES["all"]:
        rival = max(RULES, key=lambda name, env_id=env_id: _score(rows[name], env_id))
        parts = (part_text(*each) for each in own["ids"][env_id]["budget_to_match"].values())
        lines.append(
            [short(env_id), rival, lead(rival, env_id), lead("learned-v1", env_id), *parts]
        )
    for label, ids in (
        ("paper and stress", SUITES["paper"] + SUITES["stress"]),
        ("all", SUITES["all"]),
    ):
        found = np.array([list(own["ids"][env_id]["budget_to_match"].values()) for env_id in ids])
        means = map(
            part_text, np.exp(np.log(found[..., 0]).mean(axis=0)), found[..., 1].sum(axis=0)
        )
        lines.append([f"{label}, geometric mean", "", "", "", *means])
    leads = "lead over it", "lead over learned-v1"
    return TextTable(
        ["id", "best rule", *leads, "budget to match ocbas", "and ocbas-shrunk"], lines, 2
    )


def _stock(rows: dict[str, Row], curves: dict[str, list[dict[str, float]]]) -> TextTable:
    lines = []
    for name in (*PLAIN_STOCK[:-1], "contenders-ea", "ocbas"):
        by_id = np.array([rows[name]["ids"][env_id]["runs"] for env_id in SUITES["all"]])
        seconds = [points[-1]["cpu_seconds"] for run, points in curves.items() if run[:-2] == name]
        means = (", ".join(f"{x:.4f}" for x in part.mean(axis=0)) for part in (by_id[:7], by_id))
        lines.append([name, *means, f"{max(seconds):.0f}" if seconds else ""])
    return TextTable(
        ["policy", "mean on the paper and stress suites", "mean on all", "CPU seconds a seed"],
        lines,
    )


def _seeds(board: Scoreboard, curves: dict[str, list[dict[str, float]]]) -> TextTable:
    name = STOCK[board.track.name]["ppo"]
    controls = [board.reference[each]["suites"]["all"]["score"][0] for each in CONTROLS]
    lines = []
    for seed, score in enumerate(board.reference["ppo"]["suites"]["all"]["runs"], 1):
        seconds = curves[f"{name}-{seed}"][-1]["cpu_seconds"]
        lines.append(
            [
                str(seed),
                f"{score:.4f}",
                *(f"{score - each:+.4f}" for each in controls),
                f"{seconds:.0f}",
            ]
        )
    return TextTable(
        ["ppo's seed", "score", *(f"over {each}" for each in CONTROLS), "CPU seconds of training"],
        lines,
    )


def _family_runs(rows: dict[str, Row], curves: dict[str, list[dict[str, float]]]) -> TextTable:
    lines = []
    for env_id in TRACKS["families"].ids("all"):
        final = rows["surface"]["ids"][env_id]["pcs"][-1]
        for name, stem in (("network", "network"), ("ppo", "ppo-families"), ("surface", "")):
            own = rows[name]["ids"][env_id]
            for seed, pcs in enumerate(own.get("pcs_of_runs", [own["pcs"]]), 1):
                part = part_needed(np.array(pcs), final)
                trained = curves.get(f"{stem}-{short(env_id)}-{seed}")
                lines.append(
                    [
                        short(env_id),
                        f"{name}, seed {seed}" if trained else name,
                        *(f"{pcs[tenth - 1]:.3f}" for tenth in (2, 5, 10)),
                        part_text(part or 1, part is None),
                        f"{trained[-1]['cpu_seconds']:.0f}" if trained else "",
                    ]
                )
    at = "PCS at a fifth", "at half", "at the whole budget"
    return TextTable(["family", "run", *at, "budget to match surface", "CPU seconds"], lines, 2)


def _with_margins(board: Scoreboard) -> TextTable:
    """Each id's score, and its difference from the last anchor's."""
    anchor = board.track.anchors[-1]
    lines = []
    for _, name, *_ in board.overall().rows:
        line = [name]
        for own in board.reference[name]["ids"].values():
            line.append("{:.3f} ± {:.3f}".format(*own["score"]))
            line.append("{:+.3f} ± {:.3f}".format(*own["difference"][anchor]) * (name != anchor))
        lines.append(line)
    headings = [text for env_id in board.ids for text in (short(env_id), f"vs {anchor}")]
    return TextTable(["policy", *headings], lines, 1)


def _pcs_curves(track_name: str, names: Sequence[str], policies: Sequence[str]) -> Figure:
    figure, track = new_figure(11, 3.3), TRACKS[track_name]
    rows = reference_rows(track)
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        env_id = f"OCBAS-{name}-v0"
        for index, policy in enumerate(policies):
            pcs = np.array(rows[policy]["ids"][env_id]["pcs"])
            is_by_task = track.tasks(env_id, 1) is not None  # whose margins are in the tables
            half = 1.96 * np.sqrt(pcs * (1 - pcs) / track.episodes) * (not is_by_task)
            budgets = track.options(env_id)["budgets"]
            curve(axes, budgets, (pcs, pcs - half, pcs + half), index, ms=3, label=policy)
        axes.set(title=name, xlabel="budget")
        if is_by_task:
            axes.set_xscale("log")
            axes.set_xticks(budgets, [f"{budget:g}" for budget in budgets])
        else:
            axes.locator_params(axis="x", nbins=2)
    figure.supylabel("probability of correct selection", fontsize=10)
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(policies),
        frameon=False,
    )
    return figure


def _curves(curves: dict[str, list[dict[str, float]]], rules: dict[str, float]) -> Figure:
    figure = new_figure(11, 3.4)
    for axes, name in zip(
        figure.subplots(1, len(PLAIN_STOCK), sharey=True), PLAIN_STOCK, strict=True
    ):
        for run, points in curves.items():
            if run[:-2] == name:
                axes.plot(
                    *([point[key] for point in points] for key in ("cpu_seconds", "pcs")),
                    color="C0",
                    lw=1,
                )
        for (label, pcs), dashes in zip(rules.items(), ("--", ":"), strict=True):
            axes.axhline(pcs, color="0.3", linestyle=dashes, lw=1, label=label)
        axes.set(title=name, xlabel="CPU seconds", ylim=(0.6, 0.84))
        axes.grid(alpha=0.3)
    figure.supylabel("validation PCS on Train", fontsize=10)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def write_leaderboard(folder: Path) -> None:
    boards = {name: _board(name) for name in TRACKS}
    rows, stock = (
        boards["independent"].reference,
        json.loads((BASELINES / "stock-curves.json").read_text()),
    )
    rules = stock.pop("rules")
    grids = {name: board.overall() for name, board in boards.items()}
    grids |= {f"{name}_ids": board.by_environment() for name, board in boards.items()}
    grids |= {f"{name}_over": board.over_the_ids() for name, board in boards.items()}
    for name, board in boards.items():
        grids[f"{name}_learned"] = board.detail(board.track.anchors[1])
    grids["families_unseen"] = boards["families"].unseen()
    grids["recorded_each"] = _with_margins(boards["recorded"])
    grids["families_runs"] = _family_runs(boards["families"].reference, stock)
    grids |= {"learned": _learned(rows), "stock": _stock(rows, stock)}
    grids["constraints_stock"] = _seeds(boards["constraints"], stock)
    write_files(
        {
            folder / "leaderboard.md": TEMPLATE.read_text("utf-8")
            .rstrip()
            .format(seed=SEED, **{name: grid.markdown() for name, grid in grids.items()}),
            folder / "headline.png": image_bytes(_pcs_curves("independent", *HEADLINE)),
            folder / "families.png": image_bytes(_pcs_curves("families", *FAMILIES)),
            folder / "recorded.png": image_bytes(_pcs_curves("recorded", *RECORDED)),
            folder / "stock.png": image_bytes(_curves(stock, rules)),
        }
    )
