"""A fresh copy of a program's folder for each run, with its input files filled in."""

import contextlib
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ocbas_gym.errors import InputError
from ocbas_gym.support.files import unicode_encoding

KEPT = 3  # folders of failed runs, over all the workers
_SUFFIX = ".template"
_PLACEHOLDER = re.compile(r"\{([^{}\r\n]+)\}")


class Folder:
    """A folder to copy for each run. The copies go in the temporary folder, under a unique
    prefix."""

    def __init__(self, source: Path) -> None:
        if not source.is_dir():
            raise InputError(f"folder must be a folder that exists, and {source} is not.")
        self.source = source.resolve()
        self._prefix = f"ocbas-{secrets.token_hex(6)}"
        self._templates: dict[Path, tuple[str, str]] = {}  # each one's text and encoding
        for parent, _, names in os.walk(self.source, followlinks=True):
            for name in sorted(names):
                if Path(name).suffix == _SUFFIX:
                    path = Path(parent, name)
                    self._templates[path.relative_to(self.source)] = _read_template(path)
        texts = (text for text, _ in self._templates.values())
        self.names = {name for text in texts for name in _PLACEHOLDER.findall(text)}

    def will_hold(self, name: str) -> bool:
        return (self.source / name).exists() or Path(name + _SUFFIX) in self._templates

    @contextlib.contextmanager
    def fresh_copy(
        self, settings: Mapping[str, Any], absent: Collection[str] = ()
    ) -> Iterator[Path]:
        """Yield a new copy with its templates filled in, less their lines for `absent` settings.

        This may raise OSError or UnicodeError.
        """
        copy = Path(tempfile.mkdtemp(prefix=f"{self._prefix}-run-"))
        try:
            self._copy_into(copy)
            for name, (text, encoding) in self._templates.items():
                lines = text.splitlines(keepends=True) if absent else [text]
                text = "".join(x for x in lines if not any(f"{{{key}}}" in x for key in absent))
                filled = _PLACEHOLDER.sub(lambda found: str(settings.get(found[1], found[0])), text)
                (copy / name).write_bytes(filled.encode(encoding, _errors(encoding)))
                (copy / name).replace(copy / name.with_suffix(""))
            yield copy
        finally:
            _remove(copy)

    def _copy_into(self, copy: Path) -> None:
        """Copy the files. Links are followed, so that no run can write through one to a shared
        file."""
        for parent, folders, names in os.walk(self.source, followlinks=True, onerror=_raise):
            folders[:] = [name for name in folders if not name.startswith(self._prefix)]
            target = copy / Path(parent).relative_to(self.source)
            target.mkdir(exist_ok=True)
            for file in filter(Path.is_file, (Path(parent, name) for name in names)):
                shutil.copy2(file, target)
                (target / file.name).chmod(file.stat().st_mode | stat.S_IWUSR)

    def keep(self, copy: Path) -> str:
        """Preserve a failed run's copy and return its path, unless enough are already kept."""
        for place in range(1, KEPT + 1):
            kept = copy.with_name(f"{self._prefix}-failed-{place}")
            with contextlib.suppress(OSError):
                kept.mkdir(mode=0o700)  # only one worker can succeed
                for entry in list(copy.iterdir()):
                    entry.rename(kept / entry.name)
                return str(kept)
        return ""

    def remove_leftovers(self) -> None:
        """Remove the copies left by runs whose workers were killed."""
        for copy in Path(tempfile.gettempdir()).glob(f"{self._prefix}-run-*"):
            _remove(copy)


def _errors(encoding: str) -> str:
    """Return the codec's error handler. It lets a code page's bytes pass through UTF-8
    unchanged."""
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _read_template(path: Path) -> tuple[str, str]:
    try:
        data = path.read_bytes()
        encoding = unicode_encoding(data)
        return data.decode(encoding, _errors(encoding)), encoding
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the template {path}: {error}.") from None


def _raise(error: OSError) -> None:
    raise error


def _remove(copy: Path) -> None:
    shutil.rmtree(copy, ignore_errors=True)
    if copy.exists():  # the program left something read-only
        for parent, folders, names in os.walk(copy):
            for path in (Path(parent, name) for name in folders + names):
                with contextlib.suppress(OSError):
                    if not path.is_symlink():
                        path.chmod(stat.S_IRWXU)
        shutil.rmtree(copy, ignore_errors=True)
