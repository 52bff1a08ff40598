"""Build the tables of OCBAS-Learners-v0 and OCBAS-Tuning-v0 from their sources, or check them.

    pip download --no-deps lcdb==0.1.0 oboe==0.2.0 --dest sources
    python scripts/records/recorded_tasks.py sources

Only the data files and licences in those archives are read. envs/learners.md and envs/tuning.md
describe what is kept.
"""

import argparse
import ast
import io
import itertools
import json
import re
import tarfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ocbas_gym.problems.families import recorded

LEFT_OUT = "MultinomialNB", "LinearDiscriminantAnalysis"  # which have by far the most gaps
SEEDS = 5  # of the outer split, and of the inner one
SHARES = {"train": 1 / 2, "validation": 1 / 6, "test": 1 / 3}
ALIKE = {"learners": 0.99, "tuning": 0.95}  # the correlation between the means of near copies
LARGE = 0.03  # of a family's tasks. A larger group would dominate a held-out split


class Source(NamedTuple):
    tasks: np.ndarray  # OpenML's numbers of the data sets
    sizes: np.ndarray  # [task]
    settings: list[dict]  # [design]
    values: np.ndarray  # [task, design, run], as is `seconds`
    seconds: np.ndarray
    licence: bytes


def read_learners(folder: Path) -> tuple[Source, pd.Series]:
    """Also return the names of the data sets, as far as lcdb lists them."""
    with tarfile.open(folder / "lcdb-0.1.0.tar.gz") as archive:
        wanted = "LICENSE.txt", "lcdb/database-accuracy.csv", "lcdb/datasets.csv"
        licence, fits, names = (archive.extractfile(f"lcdb-0.1.0/{x}").read() for x in wanted)
    fits = pd.read_csv(io.BytesIO(fits))
    fits["learner"] = fits.learner.str.split(".").str[-1]
    fits = fits[(fits.inner_seed < SEEDS) & ~fits.learner.isin(LEFT_OUT)]
    learners = sorted(fits.learner.unique())
    is_whole = fits.groupby(["openmlid", "size_train", "learner"]).size() == SEEDS**2
    finished = is_whole.groupby(["openmlid", "size_train"]).sum()
    largest = finished[finished > len(learners) / 2].groupby("openmlid").tail(1)
    kept = largest[largest == len(learners)].index.to_frame(index=False)
    fits = fits.merge(kept).sort_values(["openmlid", "learner", "outer_seed", "inner_seed"])
    shape = len(kept), len(learners), SEEDS**2
    tables = (fits[column].to_numpy().reshape(shape) for column in ("score_valid", "traintime"))
    settings = [{"learner": name} for name in learners]
    source = Source(*kept.to_numpy().T, settings, *tables, licence)
    return source, pd.read_csv(io.BytesIO(names), index_col="openmlid").Name


def read_tuning(folder: Path) -> Source:
    with zipfile.ZipFile(folder / "oboe-0.2.0-py3-none-any.whl") as archive:
        errors, seconds, sizes = (
            pd.read_csv(archive.open(f"oboe/defaults/Oboe/{name}.csv"), index_col=0)
            for name in ("error_matrix", "runtime_matrix", "dataset_sizes")
        )
        licence = archive.read("oboe-0.2.0.dist-info/LICENSE.txt")
    tasks = np.sort(errors.index)
    settings = [_settings(**ast.literal_eval(heading)) for heading in errors.columns]
    tables = (each.loc[tasks, errors.columns].to_numpy()[..., None] for each in (errors, seconds))
    return Source(tasks, sizes.loc[tasks, "0"].to_numpy(), settings, *tables, licence)


def _settings(algorithm: str, hyperparameters: dict) -> dict:
    """Give each setting one meaning, so that it can be a factor."""
    own = {"algorithm": algorithm} | hyperparameters
    if algorithm == "MLP":
        del own["learning_rate"]  # which is always "adaptive"
    if own.get("min_samples_split", 1) < 1:
        own["min_fraction_split"] = own.pop("min_samples_split")
    return {name: "all" if value is None else value for name, value in own.items()}


def groups_of(sources: dict[str, Source], names: pd.Series) -> pd.Series:
    """Return each data set's group of near copies, which is named for its lowest number.

    Two are linked if they have the same number of rows, if their names start with the same word, or
    if the designs' means on them are highly correlated.
    """
    tasks = np.unique(np.concatenate([source.tasks for source in sources.values()]))
    stems = [re.split("[^a-z]", names.get(task, "").lower())[0] or str(task) for task in tasks]
    linked = np.equal.outer(stems, stems)
    for family, source in sources.items():
        is_alike = np.corrcoef(source.values.mean(axis=2)) > ALIKE[family]
        places = np.searchsorted(tasks, source.tasks)
        linked[np.ix_(places, places)] |= is_alike | np.equal.outer(source.sizes, source.sizes)
    labels = connected_components(linked)[1]
    return pd.Series(tasks, tasks).groupby(labels).transform("min")


def splits_of(sources: dict[str, Source], groups: pd.Series) -> pd.Series:
    """Deal out whole groups, in a seeded order, each to the split that is least full.

    Near copies add little, so a group counts as the square root of its number of tasks. Both
    families have the same splits, so a policy may train on one and be tested on the other.
    """
    sizes = {name: groups[each.tasks].value_counts() for name, each in sources.items()}
    sizes = pd.DataFrame(sizes).fillna(0).sort_index().sample(frac=1, random_state=0)
    is_large = (sizes / sizes.sum()).max(axis=1) > LARGE
    shares = sizes**0.5 / (sizes**0.5).sum()
    held = {split: np.zeros(len(sources)) for split in SHARES}
    split_of = {}
    for group, own in itertools.chain(shares[is_large].iterrows(), shares[~is_large].iterrows()):
        fullness = {split: own @ (held[split] + own / 2) / SHARES[split] for split in SHARES}
        split_of[group] = "train" if is_large[group] else min(SHARES, key=fullness.__getitem__)
        held[split_of[group]] += own
    return groups.map(split_of)


def write(family: str, source: Source, groups: pd.Series, splits: pd.Series) -> None:
    np.savez_compressed(
        recorded.DATA / f"{family}.npz",
        tasks=source.tasks,
        groups=groups[source.tasks].to_numpy(),
        splits=splits[source.tasks].to_numpy(str),
        sizes=source.sizes,
        settings=json.dumps(source.settings),
        values=source.values.astype(np.float32),
        seconds=source.seconds.astype(np.float32),
    )
    (recorded.DATA / f"{family}-LICENSE.txt").write_bytes(source.licence)


def check(family: recorded.Recorded, source: Source) -> None:
    """Compare what an environment replays with every cell of the source."""
    law = family.law(1)
    assert np.array_equal(family.record.tasks, source.tasks)
    np.testing.assert_allclose(law.values, source.values, rtol=1e-7)
    unit = source.seconds.mean(axis=2, keepdims=True).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(law.times, source.seconds / unit, rtol=2e-7)
    sizes = {split: len(family.on_split(split).instances) for split in SHARES}
    print(f"{type(family).__name__}: all {source.values.size:,} runs agree. Tasks: {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="has the two archives")
    parser.add_argument("--check", action="store_true", help="write nothing")
    given = parser.parse_args()
    learners, names = read_learners(given.folder)
    sources = {"learners": learners, "tuning": read_tuning(given.folder)}
    if not given.check:
        groups = groups_of(sources, names)
        for family, source in sources.items():
            write(family, source, groups, splits_of(sources, groups))
    check(recorded.Learners(), sources["learners"])
    check(recorded.Tuning(), sources["tuning"])


if __name__ == "__main__":
    main()
