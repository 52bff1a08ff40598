"""A command's template: splitting it as a shell would, and filling in a design's settings."""

import difflib
import os
import re
import shlex
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from ocbas_gym.errors import InputError, unknown

WINDOWS = os.name == "nt"
_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
# Braces around anything else, as in awk's { print $1 } or a pattern's {2,3}, are plain text.
_NAME_LIKE = re.compile(r"\d*[^\W\d][\w .()/%-]*")
_UNSPLIT = re.compile(r"""\{\{|\}\}|(\{[^{}\s"'\\][^{}"'\\]*\})""")
_QUOTED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""", re.DOTALL)
_FLAG = re.compile(r"--?[^\W\d][\w.:-]*")
_HOLE = "\0"  # stands for a placeholder while the command is split; no argument can hold it
_BATCH_SPECIALS = re.compile(r'[&|<>^%!"\r\n]')


def split(template: str) -> list[str]:
    """Split the template into arguments. A placeholder stays whole, even with a space in its
    name."""
    if _HOLE in template:
        raise InputError("Cannot read the command: it holds a NUL byte.")
    placeholders = iter([found for found in _UNSPLIT.findall(template) if found])
    masked = _UNSPLIT.sub(lambda found: _HOLE if found[1] else found[0], template)
    if WINDOWS:
        masked = masked.replace("\\", "\\\\")
    try:
        words = shlex.split(masked)
    except ValueError as error:
        raise InputError(f"Cannot read the command: {error}.") from None
    for word in _QUOTED.sub("_", masked).split():
        if operator := _shell_operator(word):
            raise InputError(
                f"The command runs with no shell, so {operator} cannot work. If it is part of an "
                "argument, quote it. To read a file that the program writes, give result "
                "(--result). Otherwise put the line in a script."
            )
    return [re.sub(_HOLE, lambda _: next(placeholders), word) for word in words]


def _shell_operator(word: str) -> str | None:
    """Return any shell operator in this unquoted word, unless it is clearly part of a value."""
    for found in re.finditer(r"\d?[<>]+&?|\|+|&+|;", word):
        before = word[: found.start()]
        after = word[found.end() :]
        operator = found[0].lstrip("0123456789") if before else found[0]
        in_a_value = "=" in before and bool(after)
        if operator in ("<", ">"):  # as in --rule=queue>3
            plain = in_a_value and re.fullmatch(rf"=?(-?[\d.]+|{_HOLE})", after) is not None
        else:  # as in --exits=north|south or 1;2;3, where no program follows
            plain = operator in ("|", "&", ";") and bool(before and after)
            plain = plain and not shutil.which(after)
        if not plain:
            return operator
    return None


def names_in(arguments: Iterable[str]) -> set[str]:
    """Return the names that stand in single braces."""
    return {name for argument in arguments for name in _BRACES.findall(argument) if name}


def without(arguments: Sequence[str], absent: Collection[str]) -> Sequence[str]:
    """Leave out the arguments that have an `absent` setting. One such as {degree} or x={x} takes
    the flag before it along."""
    if not absent:
        return arguments
    kept = list(arguments[:1])
    follows_a_flag = False
    for argument in arguments[1:]:
        names = names_in([argument])
        is_left_out = not names.isdisjoint(absent)
        if not is_left_out:
            kept.append(argument)
        elif follows_a_flag and not argument.startswith("-"):
            kept.pop()
        follows_a_flag = bool(_FLAG.fullmatch(argument))
    return kept


def check_names(names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that looks like a placeholder but is not one."""
    for name in sorted(set(names) - set(known)):
        if _NAME_LIKE.fullmatch(name) or difflib.get_close_matches(name, known, cutoff=0.8):
            error = unknown("placeholder", name, known)
            raise InputError(f"{error} Write {{{{ and }}}} for plain braces.")


def fill(argument: str, settings: Mapping[str, Any]) -> str:
    def filled(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0][0]
        return str(settings[found[1]]) if found[1] in settings else found[0]

    return _BRACES.sub(filled, argument)


def check_batch_arguments(line: Sequence[str], settings: Mapping[str, Any]) -> None:
    """Refuse special characters for a batch file. Windows passes its arguments through a shell, and
    no quoting makes them safe."""
    if not WINDOWS:
        return
    program = PureWindowsPath((shutil.which(line[0]) or line[0]).rstrip(". "))
    if program.suffix.lower() not in (".bat", ".cmd"):
        return
    for text in map(str, settings.values()):
        if (special := _BATCH_SPECIALS.search(text)) and any(text in each for each in line[1:]):
            raise InputError(
                f"{line[0]} is a batch file, so Windows would act on the {special[0]!r} in "
                f"{text!r:.80}. Call the program itself, or pass that setting in a .template file."
            )
