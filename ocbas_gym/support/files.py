"""Reading files within a size limit, and writing them atomically."""

import codecs
import contextlib
import os
import tempfile
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path

from ocbas_gym.errors import InputError
from ocbas_gym.support.interrupts import Shield

WRITING = threading.Lock()  # held while temporary files are on disk

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                data = file.read((size or limit) + 1)  # a pipe has no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")


def read_end(path: Path, limit: int) -> bytes:
    """Return the last `limit` bytes of a file, cut between characters even in UTF-32. Raises
    OSError."""
    with path.open("rb") as file:
        excess = max(file.seek(0, os.SEEK_END) - limit, 0)
        file.seek(excess - excess % 4)
        return file.read()


def unicode_encoding(data: bytes) -> str:
    """Return the encoding that a byte-order mark or the zeros of UTF-16 reveal, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:64:2]
    odd = data[1:64:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def read_text(path: Path, limit: int) -> str:
    """Read a Unicode text file. Raises UnicodeError if it is not one."""
    data = read_bytes(path, limit)
    return data.decode(unicode_encoding(data)).removeprefix("\ufeff")


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written to, before any work is done and without creating
    it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write temporary files and then rename them all, so that no reader sees half a result."""
    writer = f"{os.getpid()}-{threading.get_ident()}"
    drafts = {path: path.with_name(f".{path.name}.{writer}") for path in contents}
    shield = Shield()
    with shield.installed(), shield, WRITING:
        try:
            for path, content in contents.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)
            for path, draft in drafts.items():
                draft.replace(path)
        except OSError as error:
            for draft in drafts.values():
                with contextlib.suppress(OSError):
                    draft.unlink()
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_folder(
    folder: str | os.PathLike[str], names: Iterable[str], contents: Iterable[str | bytes]
) -> list[Path]:
    paths = [Path(folder, name) for name in names]
    write_files(dict(zip(paths, contents, strict=True)))
    return paths
