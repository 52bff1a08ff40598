"""A program in any language as a simulator."""

import contextlib
import copy
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ocbas_gym.display.text import printable
from ocbas_gym.errors import InputError, flag, unknown
from ocbas_gym.system.processes import kill_family

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^\W\d][\w .()/%-]*)\}")
_TAIL_BYTES, _SHOWN_LINES = 1_000_000, 5


class ProgramFailure(Exception):
    """Its text finishes the sentence "Replication 3 of design 'a' ..."."""


def last_words(output: Any) -> str:
    """The end of what a program wrote, to add to a message."""
    text = output.decode(errors="replace") if isinstance(output, bytes) else output
    lines = text.strip().splitlines()[-_SHOWN_LINES:] if isinstance(text, str) else []
    return (
        ". Its output ended:" + "".join(f"\n    {printable(line)[-300:]}" for line in lines)
        if lines
        else ""
    )


class Command:
    """Runs `template`, such as "./model --cranes {cranes} --seed {seed}", with no shell.

    A placeholder is a key of the design, `{design}` for the whole of it, or `{seed}` for an integer
    drawn from `rng`. It never splits an argument. The value is the last line of output, or `field`
    of the JSON there, or with `duration=True` the run's own time. The time is the clock's, or
    `time_field` of the JSON.
    """

    def __init__(
        self,
        template: str | Sequence[str],
        *,
        field: str | None = None,
        time_field: str | None = None,
        duration: bool = False,
    ) -> None:
        self._arguments = (
            _split(template) if isinstance(template, str) else list(map(str, template))
        )
        if not self._arguments:
            raise InputError("The command is empty.")
        if flag("duration", duration) and (field or time_field):
            raise InputError("With duration, the run's own time is the value, so no field is read.")
        if time_field and not field:
            raise InputError("time_field needs field too, to say where the value is.")
        self._field, self._time_field, self._duration = field, time_field, duration
        self._folder = Path.cwd()
        self._timeout: float | None = None
        found = (match[1] for part in self._arguments for match in _PLACEHOLDER.finditer(part))
        self._placeholders = set(filter(None, found))

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._arguments)!r})"

    def check(self, designs: Sequence[Any], common: bool, here: bool) -> None:
        """Refuse what every run would fail on, or what would silently run one design for all."""
        for design in designs:
            settings = _settings(design) | {"seed": 0}
            if missing := self._placeholders - set(settings):
                hint = " Write {{ and }} for plain braces."
                raise InputError(f"{unknown('placeholder', min(missing), list(settings))}{hint}")
            if "seed" in _settings(design) and "seed" in self._placeholders:
                raise InputError(
                    "{seed} is each replication's seed. Rename the designs' own 'seed'."
                )
        lines = [tuple(self._line(design, 0)) for design in designs]
        if len(set(lines)) < len(lines):
            again = next(line for i, line in enumerate(lines) if line in lines[:i])
            raise InputError(
                f"Two designs give the same command, {shlex.join(again)}. Put a placeholder in it "
                "for each of their settings: "
                f"{', '.join(f'{{{key}}}' for key in _settings(designs[0]))}."
            )
        if common and "seed" not in self._placeholders:
            raise InputError(
                "common=True needs {seed} in the command, so that designs can share it."
            )
        for program in {line[0] for line in lines} if here else ():
            if not shutil.which(self._folder / program if os.sep in program else program):
                raise InputError(f"Cannot run {program!r}: it is not found, or is not executable.")

    def limited(self, timeout: float) -> "Command":
        """A copy that keeps its own time limit, for workers that are not ours to kill."""
        twin = copy.copy(self)
        twin._timeout = timeout
        return twin

    def _line(self, design: Any, seed: int) -> list[str]:
        settings = _settings(design) | {"seed": seed}

        def fill(match: re.Match[str]) -> str:
            return str(settings[match[1]]) if match[1] else match[0][0]

        return [_PLACEHOLDER.sub(fill, argument) for argument in self._arguments]

    def __call__(self, design: Any, rng: np.random.Generator) -> tuple[float, float] | float:
        line = self._line(design, int(rng.integers(1, 2**31 - 1)))
        # Files, since a child that outlives the program would hold a pipe open.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            started = time.perf_counter()
            fault = self._run(line, output, errors)
            elapsed, printed, complaints = (
                time.perf_counter() - started,
                _tail(output),
                _tail(errors),
            )
        if not fault:
            try:
                return (elapsed, elapsed) if self._duration else self._read(printed)
            except ValueError as error:
                fault, complaints = str(error), f"{complaints}\n{printed}"
        raise ProgramFailure(
            f"ran {printable(shlex.join(line))}, which {fault}{last_words(complaints or printed)}"
        )

    def _run(self, line: list[str], output: IO[bytes], errors: IO[bytes]) -> str:
        """What went wrong, if anything did."""
        try:
            process = subprocess.Popen(
                line,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                cwd=self._folder if self._folder.is_dir() else None,
                start_new_session=self._timeout is not None,
            )
        except (OSError, ValueError) as error:
            return f"did not start: {error}"
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return f"passed its time limit of {self._timeout:g} s"
        finally:
            if process.poll() is None:
                kill_family(process.pid)
                process.wait()
        return (
            f"was killed by signal {-status}"
            if status < 0
            else f"ended with status {status}"
            if status
            else ""
        )

    def _read(self, printed: str) -> tuple[float, float] | float:
        last = (printed.strip().splitlines() or [""])[-1].strip()
        if not self._field:
            with contextlib.suppress(ValueError):
                return float({"true": "1", "false": "0"}.get(last.lower(), last))
            raise ValueError(
                "did not end its output with a line that is one number (for JSON, name the field)"
            )
        document = _last_json(printed, last)
        value = _number_at(document, self._field)
        return (value, _number_at(document, self._time_field)) if self._time_field else value


def _split(template: str) -> list[str]:
    try:
        words = shlex.split(template.replace("\\", "\\\\") if os.name == "nt" else template)
        bare = shlex.split(template, posix=False)
    except ValueError as error:
        raise InputError(f"Cannot read the command: {error}.") from None
    if operators := [
        word for word in bare if word in ("|", "||", "&&", ";", "<", ">", ">>", "2>&1")
    ]:
        raise InputError(
            f"The command runs with no shell, so {operators[0]} cannot work. Put it in a script."
        )
    return words


def _settings(design: Any) -> dict[str, Any]:
    items = design._asdict() if hasattr(design, "_asdict") else design
    own = {str(key): value for key, value in items.items()} if hasattr(items, "items") else {}
    return own or {"design": design}


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read().decode(errors="replace").removeprefix("\ufeff")


def _last_json(printed: str, last: str) -> Any:
    """The last line, or an object that is spread over the last lines."""
    for text in (last, printed[printed.rfind("\n{") + 1 :]):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text)
    raise ValueError("did not end its output with JSON")


def _number_at(document: Any, field: str) -> float:
    """A dot reaches into a nested object."""
    found = document
    for key in [field] if isinstance(found, Mapping) and field in found else field.split("."):
        found = found.get(key) if isinstance(found, Mapping) else None
    if not isinstance(found, int | float):
        raise ValueError(f"has no number in the field {field!r} of its JSON")
    return float(found)
