"""A training recipe: every setting of a run, read from a TOML file."""

import dataclasses
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ocbas_gym import limits
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.errors import InputError, number, unknown, whole
from ocbas_gym.support.files import read_text
from ocbas_gym.support.imports import load_attribute

_Section = TypeVar("_Section")


def _setting(default: Any, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Instances:
    """The ranges that each round's size is drawn from, log-uniformly."""

    designs: tuple[int, ...] = _setting((3, 40), 2, 1_000)
    replications: tuple[int, ...] = _setting((20, 800), 10, 100_000)  # budget per design
    steps: tuple[int, ...] = _setting((4, 16), 1, 1_000)  # per design


@dataclass(frozen=True)
class PPOStage:
    rounds: int = _setting(100, 0, 10**7)  # each plays whole episodes, then updates
    cells: int = _setting(4_000, 2, 10**6)  # designs × episodes in a round
    batch_size: int = _setting(4_096, 2, 10**7)
    epochs: int = _setting(1, 1, 100)
    learning_rate: float = _setting(0.003, 0, 1)  # falls linearly to 0
    gae_lambda: float = _setting(0.7, 0, 1)
    entropy: float = _setting(0.0, 0, 10)


@dataclass(frozen=True)
class SearchStage:
    """Evolution strategies on the weights that PPO ends with."""

    rounds: int = _setting(0, 0, 10**7)
    pairs: int = _setting(16, 1, 10_000)  # of opposite perturbations in a round
    cells: int = _setting(2_000, 2, 10**6)  # designs × episodes that score each
    noise: float = _setting(0.05, 1e-9, 10)
    learning_rate: float = _setting(0.01, 0, 1)  # falls linearly to 0


@dataclass(frozen=True)
class Recipe:
    seed: int = _setting(0, 0, 2**32 - 1)
    hidden: tuple[int, ...] = _setting((16, 16), 1, 256)  # the widths of the actor's layers
    checkpoint_every: int = _setting(20, 1, 10**7)  # rounds
    validation_episodes: int = _setting(2_000, 1, 10**6)  # for each point of the learning curve
    start: str = ""  # a learned policy's name or weights file to begin from, with its own widths
    env: str = ""  # an id to train on. By default, randomly drawn instances
    env_options: dict[str, Any] = field(default_factory=dict)
    instances: Instances = Instances()
    ppo: PPOStage = PPOStage()
    search: SearchStage = SearchStage()

    @property
    def options(self) -> dict[str, Any]:
        """The options of `env`. A problem of the user's own is given as module:attribute."""
        problem = self.env_options.get("problem")
        own = {"problem": load_attribute(problem)} if isinstance(problem, str) else {}
        return self.env_options | own


def _find(name: str) -> Path:
    """Return the path of a recipe file, or of a recipe that comes with the package."""
    if Path(name).suffix or Path(name).is_file():
        return Path(name)
    here = Path(__file__).parent
    folder = here / "recipes" if (here / "recipes").is_dir() else here.parents[1] / "baselines"
    known = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if name not in known:
        raise InputError(f"{unknown('recipe', name, known)} Or give the path of a .toml file.")
    return known[name]


def load_recipe(name: str, seed: int | None = None) -> Recipe:
    path = _find(name)
    try:
        table = tomllib.loads(read_text(path, limits.WEIGHTS_BYTES).replace("\r\n", "\n"))
    except UnicodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    recipe = _section(Recipe, table if seed is None else table | {"seed": seed}, "")
    for setting, bounds in dataclasses.asdict(recipe.instances).items():
        if len(bounds) != 2 or bounds[0] > bounds[1]:
            raise InputError(f"instances.{setting} must be [lowest, highest], not {list(bounds)}.")
    if recipe.ppo.rounds + recipe.search.rounds == 0:
        raise InputError("ppo.rounds must be above 0, unless search.rounds is.")
    if recipe.env:
        settings_for(recipe.env, recipe.options)
    elif recipe.env_options:
        raise InputError("The recipe has env_options but no env for them to apply to.")
    return recipe


def _section(kind: type[_Section], table: dict[str, Any], prefix: str) -> _Section:
    defaults: Any = kind()
    fields = {each.name: each for each in dataclasses.fields(defaults)}
    values = {}
    for key, value in table.items():
        if key not in fields:
            raise unknown("recipe setting", prefix + key, [prefix + name for name in fields])
        values[key] = _value(prefix + key, value, getattr(defaults, key), fields[key])
    return kind(**values)


def _value(name: str, value: Any, default: Any, spec: dataclasses.Field[Any]) -> Any:
    if isinstance(default, int | float):
        check = whole if isinstance(default, int) else number
        return check(name, value, *spec.metadata["range"])
    wanted = list if isinstance(default, tuple) else str if isinstance(default, str) else dict
    if not isinstance(value, wanted):
        noun = {list: "a list", str: "a string", dict: "a table"}[wanted]
        raise InputError(f"{name} must be {noun}, not {value!r}.")
    if isinstance(value, list):
        return tuple(whole(name, item, *spec.metadata["range"]) for item in value)
    if isinstance(value, dict) and dataclasses.is_dataclass(default):
        return _section(type(default), value, f"{name}.")
    return value
