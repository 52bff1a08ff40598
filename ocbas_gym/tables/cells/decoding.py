"""Decoding a table's bytes.

charset_normalizer alone misreads most short Western files and some valid UTF-8. So it is asked only
about text that is neither Unicode nor plausibly cp1252.
"""

import codecs
import contextlib
import itertools
import re
from pathlib import Path

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.support.files import unicode_encoding

_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_FOREIGN_WORD = re.compile(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*")
# In Western text, letters beyond ASCII stand in ones and twos, and symbols are not inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\s]{3}|[^\W\d][³¹£¥¯¿ƒ‡‰][^\W\d]|\ufffd")


def decode(path: Path | str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, and the encoding in which more can be appended."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive, not a CSV file. Save it as CSV.")
    marked = unicode_encoding(data)
    chosen = marked if encoding is None else _named(encoding, marked)
    try:
        return data.decode(chosen).removeprefix("\ufeff"), chosen
    except UnicodeDecodeError as error:
        guess = _code_page(data) if encoding is None and chosen == "utf-8" else None
        if guess is None:
            before = data[: error.start].decode(chosen, "replace")
            line = before.count("\n") + 1
            column = len(before) - before.rfind("\n")
            raise InputError(
                f"{path}, line {line}, column {column}: byte {data[error.start]:#04x} is not "
                f"{chosen}. Correct it, or name the file's encoding with --encoding or encoding=."
            ) from None
        start = error.start
    line = data.count(b"\n", 0, start) + 1
    word = _foreign_words(data)[0].decode(guess, "replace")
    warn(
        f"{path} is not UTF-8. It is read as {guess}, which is a guess, since a few names cannot "
        f"settle it: line {line} then has {word!r}. "
        "If that is wrong, name the encoding with --encoding or encoding=.",
        DataWarning,
    )
    return data.decode(guess), guess


def _named(encoding: str, marked: str) -> str:
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    name = codecs.lookup(encoding).name
    # These would write a second byte-order mark on appending.
    return marked if name in ("utf-8-sig", "utf-16", "utf-32") else name


def _foreign_words(data: bytes) -> list[bytes]:
    lines = (line for line in data.splitlines() if not line.isascii())
    words = (word for line in lines for word in _FOREIGN_WORD.findall(line[:1000]))
    return list(dict.fromkeys(itertools.islice(words, 5_000))) or [b""]


def _code_page(data: bytes) -> str | None:
    """Return the most likely Windows code page, or None if this is UTF-8 with a damaged byte."""
    sample = b" ".join(_foreign_words(data))
    as_utf8 = sample.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    if data.startswith(codecs.BOM_UTF8) or sum(c > "\x7f" for c in as_utf8) >= 2 * damaged:
        return None
    guesses = ["cp1252"]
    if _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        from charset_normalizer import from_bytes

        guesses = [
            match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)
        ] + guesses
    for guess in guesses:
        with contextlib.suppress(UnicodeDecodeError):
            data.decode(guess)
            return guess
    return None
