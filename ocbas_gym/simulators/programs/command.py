"""A program in any language as a simulator."""

import contextlib
import copy
import difflib
import os
import shlex
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, SimulatorWarning, flag, warn, whole
from ocbas_gym.simulators.programs import templates
from ocbas_gym.simulators.programs.folders import Folder
from ocbas_gym.simulators.programs.printed import Reader, last_words, text_of
from ocbas_gym.simulators.results import read_outputs, read_result
from ocbas_gym.simulators.seeds import program_seed
from ocbas_gym.space.settings import settings_of
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.display.text import printable
from ocbas_gym.support.files import read_end
from ocbas_gym.support.parallel.processes import READ_THE_TERMINAL
from ocbas_gym.support.parallel.programs import Finished, run_program
from ocbas_gym.support.parallel.suspension import sharing_the_terminal
from ocbas_gym.tables.log import MAX_SEED

Returned: TypeAlias = float | tuple[float, float] | dict[str, Any]
_AGEING_NANOSECONDS = 10**10  # more than the tick of any file system's clock


class ProgramFailure(Exception):
    """A failed run of a program. Its text completes the sentence "Replication 3 of design 'a'
    ..."."""

    time_limit: float | None = None  # the time limit, if the run exceeded it
    kept_folder = ""


class Command:
    """A program as the simulator of `select_best`. It is run with no shell.

    Args:
        template: The command line, or a list of its arguments. `{cranes}` stands for that key of
            the design, `{design}` for a design that has no keys, and `{seed}` for the
            replication's seed. A placeholder never splits an argument. An argument for a
            conditional setting that a design lacks is left out, with the flag before it.
        field: Take the value from this field of the JSON that ends the output, or from this group
            of `pattern`. By default the value is the output's last line. Under an objective,
            every field or named group is an output.
        time_field: Take the run's time from this field or group. By default it is the clock's.
        duration: The value is the run's own duration, in seconds.
        folder: Each run works in its own fresh copy of this folder. There, a file `X.template`
            has its placeholders filled and becomes `X`.
        result: Read this file, which the program writes, in place of its output.
        pattern: A regular expression whose last match gives the value. A group named `time`
            gives the run's time. For outputs on separate lines, give a list of them.
        statuses: The exit statuses that mean success.
        max_seed: `{seed}` is a whole number from 1 to this.
        decimal: "." or ",", to settle what a printed 1,234 or 1.234 means.

    Raises:
        InputError: If the template needs a shell, or the arguments contradict each other.

    Example:
        >>> from ocbas_gym import select_best
        >>> model = Command("echo cost: {cranes}.{seed}", pattern=r"cost: (\\S+)")
        >>> select_best(model, [{"cranes": 2}, {"cranes": 9}], tolerance=1, confidence=0.9).best
        {'cranes': 2}
    """

    def __init__(
        self,
        template: str | Sequence[str],
        *,
        field: str | None = None,
        time_field: str | None = None,
        duration: bool = False,
        folder: str | os.PathLike[str] | None = None,
        result: str | os.PathLike[str] | None = None,
        pattern: str | Sequence[str] | None = None,
        statuses: Iterable[int] = (0,),
        max_seed: int = MAX_SEED,
        decimal: str | None = None,
    ) -> None:
        if isinstance(template, str):
            self._arguments = templates.split(template)
        else:
            self._arguments = list(map(str, template))
        if not self._arguments:
            raise InputError("The command is empty.")
        self.duration = flag("duration", duration)
        if duration and (field or time_field or pattern or result):
            raise InputError(
                "With duration, the run's own time is the value, so no field, pattern or result "
                "is read."
            )
        self.max_seed = whole("max_seed", max_seed, 2, limits.SEED - 1)
        self._reader = Reader(field, time_field, pattern, decimal)
        self._statuses = _checked_statuses(statuses)
        self._home = Path.cwd()
        self._folder = None if folder is None else Folder(Path(folder))
        self._result = None if result is None else os.fspath(result)
        self._timeout: float | None = None
        self._all_outputs = False
        self._optional: frozenset[str] = frozenset()  # the settings that a design may lack

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._arguments)!r})"

    @property
    def isolated(self) -> bool:
        """Whether each run has a folder of its own."""
        return self._folder is not None

    @property
    def seeded(self) -> bool:
        """Whether the program is told its seed."""
        return "seed" in self._passed_names()

    def files_named(self, designs: Sequence[Any]) -> list[Path]:
        """Return the paths that the first designs' arguments may name, as in
        --out=/tmp/result.txt."""
        arguments = {each for design in designs[:20] for each in self._line(design, 0)[1:]}
        return [self._home / each.rpartition("=")[2] for each in sorted(arguments)]

    def _passed_names(self) -> set[str]:
        return templates.names_in(self._arguments) | (self._folder.names if self._folder else set())

    def check(
        self, designs: Sequence[Any], common: bool, here: bool, parallel: bool = False
    ) -> None:
        """Refuse a command that would fail in every run, or that would not distinguish the
        designs."""
        passed = self._passed_names()
        written = templates.names_in([*self._arguments, self._result or ""])
        first_with: dict[tuple[Any, ...], Any] = {}
        for design in designs:
            own = settings_of(design)
            templates.check_names(written, [*own, *self._optional, "seed"])
            if "seed" in own and "seed" in passed:
                raise InputError(
                    "{seed} is each replication's seed. Rename the designs' own 'seed'."
                )
            line = self._line(design, 0)
            templates.check_batch_arguments(line, own)
            given = (*line, *((name, str(own[name])) for name in sorted(passed & own.keys())))
            if given in first_with and spelled(first_with[given]) != spelled(design):
                raise InputError(
                    f"Two designs give the same command, {shlex.join(line)}. Put a placeholder for "
                    "each of their settings in it, or in a .template file of its folder: "
                    f"{', '.join(f'{{{key}}}' for key in own)}."
                )
            first_with[given] = design
        if common and not self.seeded:
            raise InputError(
                "common=True needs {seed} in the command, so that designs can share it."
            )
        self._check_templates([*settings_of(designs[0]), *self._optional, "seed"])
        if parallel:
            self._check_results_apart(designs, common)
        if here:
            self._check_programs({given[0] for given in first_with})

    def _check_templates(self, known: list[str]) -> None:
        """Warn of a likely misspelt placeholder, which a template would leave unchanged."""
        others = sorted(self._folder.names - set(known)) if self._folder else []
        for name in sorted(set(known) - self._passed_names()):
            if close := difflib.get_close_matches(name, others, n=1, cutoff=0.75):
                warn(
                    f"A template has {{{close[0]}}}, which is left as it is, and nothing has "
                    f"{{{name}}}. If that is what was meant, correct it.",
                    SimulatorWarning,
                )

    def _check_results_apart(self, designs: Sequence[Any], common: bool) -> None:
        if self._result is None or (self._folder and not Path(self._result).is_absolute()):
            return
        names = {templates.fill(self._result, settings_of(each)) for each in designs}
        if "{seed}" not in self._result or (common and len(names) < len(designs)):
            raise InputError(
                f"Parallel runs would all write {self._result}. Give folder (--folder) and a "
                "result inside it, so that each run has a copy of its own, or put {seed} and the "
                "design's settings in the file's name."
            )

    def _check_programs(self, programs: Iterable[str]) -> None:
        for program in programs:
            if self._in_folder(program):
                continue
            if not shutil.which(self._home / program if _is_a_path(program) else program):
                raise InputError(f"Cannot run {program!r}: it is not found, or is not executable.")

    def _in_folder(self, program: str) -> str | None:
        """Return the program's file if each run's folder holds it. Windows needs no ./ and no
        .exe."""
        if self._folder is None or not (templates.WINDOWS or _is_a_path(program)):
            return None
        endings = ("", ".exe", ".com", ".bat", ".cmd") if templates.WINDOWS else ("",)
        return next(filter(self._folder.will_hold, (program + end for end in endings)), None)

    def leaving_out(self, optional: Iterable[str]) -> "Command":
        """Return a copy that leaves out the arguments for these settings, where they are absent."""
        duplicate = copy.copy(self)
        duplicate._optional = frozenset(optional)
        return duplicate

    def limited(self, timeout: float | None) -> "Command":
        """Return a copy that ends its program after `timeout` seconds, wherever it runs."""
        duplicate = copy.copy(self)
        duplicate._timeout = timeout
        return duplicate

    @contextlib.contextmanager
    def in_use(self, timeout: float | None, all_outputs: bool = False) -> Iterator["Command"]:
        """Yield a copy with a time limit for one `select_best`, and remove its runs' folders
        afterwards."""
        if not all_outputs:
            self._reader.check_value()
        duplicate = self.limited(timeout)
        duplicate._all_outputs = all_outputs
        duplicate._folder = self._folder and Folder(self._folder.source)
        try:
            with sharing_the_terminal():
                yield duplicate
        finally:
            if duplicate._folder:
                duplicate._folder.remove_leftovers()

    def _line(self, design: Any, seed: int) -> list[str]:
        settings = settings_of(design) | {"seed": seed}
        arguments = templates.without(self._arguments, self._optional - settings.keys())
        return [templates.fill(argument, settings) for argument in arguments]

    def __call__(self, design: Any, rng: np.random.Generator) -> Returned:
        seed = program_seed(rng, self.max_seed)
        line = self._line(design, seed)
        settings = settings_of(design) | {"seed": seed}
        if self._folder is None:
            if templates.WINDOWS and _is_a_path(line[0]):
                line[0] = str(self._home / line[0])
            return self._run(line, settings, self._home if self._home.is_dir() else Path.cwd())
        own_program = self._in_folder(line[0])
        if _is_a_path(line[0]) and not own_program:
            line[0] = str(self._home / line[0])
        with contextlib.ExitStack() as stack:
            try:
                workplace = stack.enter_context(
                    self._folder.fresh_copy(settings, self._optional - settings.keys())
                )
            except (OSError, UnicodeError) as error:
                raise ProgramFailure(f"could not get its copy of the folder: {error}") from None
            if own_program and templates.WINDOWS:  # which would look in our folder, not the run's
                line[0] = str(workplace / own_program)
            try:
                return self._run(line, settings, workplace)
            except ProgramFailure as failure:
                failure.kept_folder = self._folder.keep(workplace)
                raise

    def _run(self, line: list[str], settings: Mapping[str, Any], workplace: Path) -> Returned:
        result = (
            None if self._result is None else workplace / templates.fill(self._result, settings)
        )
        aged = _age(result)
        try:
            templates.check_batch_arguments(line, settings)
            finished = run_program(line, workplace, self._timeout)
        except (OSError, ValueError) as error:
            raise _failure(line, f"did not start: {error}") from None
        if finished.timed_out or finished.status not in self._statuses:
            raise self._bad_ending(line, finished)
        if self.duration:
            return finished.seconds, finished.seconds
        data = finished.output
        try:
            if result:
                data = _fresh_contents(result, aged)
            returned = self._read(text_of(data))
        except ValueError as error:
            raise _failure(line, str(error), finished.errors, data) from None
        try:
            # Validate now, while the run's folder can still be kept.
            (read_outputs if self._all_outputs else read_result)(returned)
        except ValueError as error:
            raise _failure(line, f"gave {returned}: {error}", finished.errors, data) from None
        return returned

    def _read(self, text: str) -> Returned:
        if self._all_outputs:
            return self._reader.read_all(text)
        numbers = self._reader.read(text)
        return (numbers[0], numbers[1]) if len(numbers) > 1 else numbers[0]

    def _bad_ending(self, line: list[str], finished: Finished) -> ProgramFailure:
        words = finished.errors or finished.output
        if finished.timed_out:
            limit = self._timeout or finished.seconds
            failure = _failure(line, f"exceeded its time limit of {limit:g} s", words)
            failure.time_limit = limit
            return failure
        if finished.read_the_terminal:
            return _failure(line, READ_THE_TERMINAL, words)
        if finished.status < 0:
            return _failure(line, f"was killed by signal {-finished.status}", words)
        fault = f"ended with status {finished.status}"
        if not finished.errors:
            fault += " (if that means success, list it with --status)"
        return _failure(line, fault, words)


def _is_a_path(program: str) -> bool:
    """Return whether the program is given by a path, and not by a name to find on the PATH."""
    return "/" in program or os.sep in program


def _failure(line: list[str], fault: str, *outputs: bytes) -> ProgramFailure:
    words = last_words("\n".join(text_of(output).rstrip() for output in outputs))
    return ProgramFailure(f"ran {printable(shlex.join(line))}, which {fault}{words}")


def _checked_statuses(statuses: Any) -> set[int]:
    listed = statuses if isinstance(statuses, Iterable) else [statuses]
    checked = {whole("An exit status", status, 0, 2**32 - 1) for status in listed}
    if not checked:
        raise InputError("statuses must hold at least one exit status.")
    return checked


def _age(result: Path | None) -> int | None:
    """Backdate an earlier run's result file, so that it cannot be mistaken for this run's."""
    if result is None or not result.is_file():
        return None
    with contextlib.suppress(OSError):
        before = result.stat()
        os.utime(result, ns=(before.st_atime_ns, before.st_mtime_ns - _AGEING_NANOSECONDS))
    return result.stat().st_mtime_ns


def _fresh_contents(result: Path, aged: int | None) -> bytes:
    try:
        if result.stat().st_mtime_ns != aged:
            return read_end(result, limits.OUTPUT_BYTES)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise ValueError(f"left a {result.name} that cannot be read: {error.strerror}") from None
    raise ValueError(f"did not write {result.name}")
