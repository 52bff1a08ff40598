"""One call of a user's simulator: its random generators, its copy of the design, and its clock.

Worker processes import this, so it stays light.
"""

import copy
import io
import math
import pickle
import random
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, SimulatorError
from ocbas_gym.simulators import seeds
from ocbas_gym.simulators.batches import BatchResult, read_batch
from ocbas_gym.simulators.held_generators import HeldGenerators
from ocbas_gym.simulators.programs.command import Command, ProgramFailure
from ocbas_gym.simulators.programs.printed import last_words, marks_in
from ocbas_gym.simulators.results import read_outputs, read_result
from ocbas_gym.simulators.seeds import Seeded, Seeder
from ocbas_gym.support.generators import by_name_if_global, global_generators
from ocbas_gym.support.parallel.suspension import running_time

Simulate: TypeAlias = Callable[[Any, np.random.Generator], Any]
WATCHED = 5  # how many of a design's first replications are checked for mistakes
_CREATED_DESIGNS = 2_000  # that a long search runs
_INSTANT = 1e-12  # of the budget: a shorter run is lost in the rounding of the time spent


class Task(NamedTuple):
    design: int
    number: int  # from 0
    stream: tuple[int, ...]
    packed: bytes = b""  # the settings of a design that was created after the workers began


class Result(NamedTuple):
    value: float  # NaN if it failed
    time: float  # the simulator's own, or else the same as `seconds`
    seconds: float  # by the clock
    clocked: bool = True  # whether the time is the clock's, as a failure's always is
    drew: bool = True  # false if it was seen to use none of the generators that it was given
    failure: str = ""  # what went wrong, as the end of a sentence
    timed_out: bool = False
    kept_folder: str = ""  # of a program that failed
    doubt: str = ""  # about how the simulator's result was read
    again: bool = False  # it does not count, and must be run again: see `held_generators`
    call: int = 0  # how many calls this copy of the simulator had had before
    outputs: dict[str, float] | None = None  # if they were asked for, in place of the value
    marks: str = ""  # the decimal marks of a program's numbers: see `printed.Marked`
    batch: BatchResult | None = (
        None  # in place of the value and the outputs, if a call gives several
    )
    ran_a_program: bool = False


class Form(NamedTuple):
    """What a simulator is to return."""

    all_outputs: bool = False  # or else just a value
    batch: int | None = None  # how many of those a call gives


def result_of(
    returned: Any, form: Form, seconds: float, drew: bool = True, call: int = 0
) -> Result:
    """Read what a simulator returned. Raises ValueError if it does not have this form."""
    value = math.nan
    doubt = ""
    outputs = batch = None
    if form.batch:
        batch, own_time = read_batch(returned, form.batch, form.all_outputs)
    elif form.all_outputs:
        outputs, own_time = read_outputs(returned)
    else:
        value, own_time, doubt = read_result(returned)
    clocked = own_time is None
    time = seconds if own_time is None else own_time
    return Result(
        value, time, seconds, clocked, drew, doubt=doubt, call=call, outputs=outputs, batch=batch
    )


def refusal_of(returned: Any, error: ValueError) -> str:
    """Describe an unreadable result, as the end of a sentence."""
    return f"returned {' '.join(repr(returned).split())[:80]}: {error}"


_ONE_VALUE = Form()


def failed(seconds: float, failure: str, timed_out: bool = False) -> Result:
    return Result(math.nan, seconds, seconds, failure=failure, timed_out=timed_out)


def checked_simulator(simulate: Any) -> Simulate:
    if not callable(simulate):
        raise InputError(f"simulate must be a function of (design, rng), not {simulate!r}.")
    return simulate


def which(name: str, number: int) -> str:
    return f"Replication {number + 1} of design {name!r:.200}"


class Replicators:
    """Runs replications of any design. A worker is sent one of these, and keeps it.

    `designs` is a list, or a function that builds a design from its packed settings.
    """

    def __init__(
        self,
        simulate: Simulate,
        designs: Sequence[Any] | Callable[[bytes], Any],
        held: HeldGenerators | None = None,
        form: Form = _ONE_VALUE,
    ) -> None:
        self._simulate = simulate
        self._designs = designs
        self._form = form
        self._each: dict[int, tuple[_Replicator, Seeder]] = {}  # of the designs that have run
        self.held = held or HeldGenerators(simulate, designs)
        self._calls = 0

    def __call__(self, task: Task) -> Result:
        if task.design not in self._each:
            designs = self._designs
            design = designs(task.packed) if callable(designs) else designs[task.design]
            seeder = Seeder(_CREATED_DESIGNS if callable(designs) else len(designs))
            self._each[task.design] = _Replicator(self._simulate, design, self._form), seeder
        replicator, seeder = self._each[task.design]
        seeded = seeder.take(task.stream, task.number)
        self.held.before_call()
        call = self._calls
        self._calls += 1
        result = replicator(task, seeded, call)
        return result._replace(again=True) if self.held.repeated_another(seeded.rng) else result

    def error_of(self, design: int) -> BaseException | None:
        """Return the exception behind this design's last failure, for its traceback."""
        return self._each[design][0].error


class _Replicator:
    """Runs one design."""

    def __init__(self, simulate: Simulate, design: Any, form: Form) -> None:
        self._simulate = simulate
        self._is_program = isinstance(simulate, Command)
        self._form = form
        self._design = design
        self.error: BaseException | None = None
        self._drew = False
        # An object that is equal only to itself may be known by its identity, as a dict's key is.
        # So it is copied only once the simulator is seen to change it.
        self._watched = not _is_frozen(design)
        self._copy: Callable[[Any], Any] | None = copy_of if self._watched else None

    def __call__(self, task: Task, seeded: Seeded, call: int) -> Result:
        rng = seeded.rng
        number = task.number
        design = self._fresh_design()
        seeded.seed_global_generators()
        untouched = rng.bit_generator.state if number < WATCHED and not self._drew else None
        watching = self._watched and (number < WATCHED or number & (number - 1) == 0)
        before = _pickled(self._design) if watching else None
        program_seeds = seeds.program_seeds
        started = running_time()
        try:
            returned = self._simulate(design, rng)
        except (Exception, SystemExit) as error:
            self.error = error
            return _failure_of(error, running_time() - started)._replace(call=call)
        seconds = running_time() - started
        if before and before != _pickled(self._design):
            self._design = pickle.loads(before)
            self._copy = _deep_copy
            self._watched = False
        drew = untouched is None or _has_drawn(rng, untouched)
        try:
            result = result_of(returned, self._form, seconds, drew, call)
        except ValueError as error:
            self.error = None
            return failed(seconds, refusal_of(returned, error))._replace(call=call)
        self._drew |= drew and untouched is not None
        if seeds.program_seeds == program_seeds:
            return result
        return result._replace(
            marks=marks_in(returned) if self._is_program else "", ran_a_program=True
        )

    def _fresh_design(self) -> Any:
        """Copy the design, so that a simulator that edits it gives the same results here as in a
        worker."""
        if self._copy:
            try:
                return self._copy(self._design)
            except Exception:
                self._copy = None
        return self._design


def _is_frozen(design: Any) -> bool:
    if type(design) is tuple:
        return all(map(_is_frozen, design))
    return (
        design is None
        or isinstance(design, str | bytes | int | float | np.number | type)
        or hasattr(design, "__code__")
    )


def copy_of(design: Any) -> Any:
    """Copy a design, apart from any part that is compared by identity."""
    if type(design) is dict:
        return {key: copy_of(part) for key, part in design.items()}
    if type(design) in (list, tuple):
        return type(design)(map(copy_of, design))
    if _is_frozen(design) or not any("__eq__" in vars(k) for k in type(design).__mro__[:-1]):
        return design
    return _deep_copy(design)


def _deep_copy(design: Any) -> Any:
    """Copy everything but the global generators, which a frozen SciPy distribution refers to."""
    return copy.deepcopy(design, memo=global_generators())


def _pickled(design: Any) -> bytes | None:
    """Pickle the design, to see whether it changes. Drawing from a global generator is no
    change."""
    buffer = io.BytesIO()
    try:
        _DesignPickler(buffer).dump(design)
    except Exception:
        return None
    return buffer.getvalue()


class _DesignPickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        return by_name_if_global(thing)


def _has_drawn(rng: Any, untouched: Any) -> bool:
    if rng.bit_generator.state != untouched or rng.bit_generator.seed_seq.n_children_spawned:
        return True
    legacy: Any = np.random.get_state(legacy=False)["state"]
    return {random.getstate()[1][-1], legacy.get("pos")} != {624}  # where a fresh Twister stands


def _failure_of(error: BaseException, seconds: float) -> Result:
    if not isinstance(error, ProgramFailure):
        return failed(seconds, _cause(error))
    result = failed(error.time_limit or seconds, str(error), timed_out=bool(error.time_limit))
    return result._replace(kept_folder=error.kept_folder)


def _cause(error: BaseException) -> str:
    cause = f"raised {type(error).__name__}: {error}"
    if frames := traceback.extract_tb(error.__traceback__)[1:]:
        own = [f for f in frames if not f.filename.endswith("subprocess.py")][-1:] or frames[-1:]
        cause += f" ({Path(own[0].filename).name}, line {own[0].lineno})"
    return cause + last_words(getattr(error, "stderr", None) or getattr(error, "output", None))


class StallGuard:
    """Stops a study in which a design's runs take almost no time, since its budget would never
    end."""

    def __init__(self, budget: float = 0.0) -> None:
        self._instant = budget * _INSTANT
        self._in_a_row: dict[Any, int] = {}

    def check(self, key: Any, name: str, number: int, duration: float) -> None:
        if duration > self._instant:
            self._in_a_row.pop(key, None)
            return
        self._in_a_row[key] = self._in_a_row.get(key, 0) + 1
        if self._in_a_row[key] >= limits.ZERO_TIMES:
            del self._in_a_row[key]
            raise SimulatorError(
                f"{which(name, number)} is the {limits.ZERO_TIMES:,}th in a row to take a time of "
                f"zero, or next to it ({duration:g}), so the budget would never be spent. Return "
                "the time in the budget's unit, or return the value alone to have it timed by "
                "the clock."
            )
