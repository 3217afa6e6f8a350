"""A file as UTF-8 text."""

import codecs
import hashlib
import os
import re
import stat
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from meterbook._messages import Message
from meterbook.files._words import Report, did_you_mean, quote

MAX_BYTES = 2**30
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
WINDOWS = "Windows-1252"
_BLOCK = 2**18


class Fetch:
    """A table's file, read and hashed in the background while its parser is imported and run."""

    def __init__(self, path: Path, name: str = "") -> None:
        self.path = path
        self.report = Report(name or path.name or str(path))
        thread = ThreadPoolExecutor(1)
        content = thread.submit(read_bytes, path, MAX_BYTES, self.report)
        self.sha256 = thread.submit(lambda: hashlib.sha256(content.result()).hexdigest())
        self._content = content
        thread.shutdown(wait=False)

    def take(self) -> bytes:
        """Return the contents, and let go of them."""
        content = self._content.result()
        del self._content
        return content


def fetch_all(sources: Sequence[str | os.PathLike[str]]) -> list[Fetch]:
    """Start to read each file once. Files of one name are told apart by their folders."""
    paths = {os.path.realpath(path): path for source in sources for path in _expand(Path(source))}
    whole = [path.absolute().parts for path in paths.values()]
    depth = 1
    while len({parts[-depth:] for parts in whole}) < len(whole):
        depth += 1
    names = ["/".join(parts[-depth:]) for parts in whole]
    return [Fetch(path, name) for path, name in zip(paths.values(), names, strict=True)]


def _expand(path: Path) -> list[Path]:
    """Return the files that a pattern fits, as Windows has no shell to do so. A real name wins."""
    if os.path.lexists(path) or not re.search(r"[*?\[]", str(path)):
        return [path]
    folder = next((parent for parent in path.parents if os.path.lexists(parent)), path.parent)
    pattern = str(path.relative_to(folder))
    for form in (pattern.replace("[", "[[]"), pattern):
        found = folder.glob(re.sub(r"(?<=[^/\\])\*\*+|\*\*+(?=[^/\\])", "*", form))
        if files := sorted(p for p in found if p.is_file() and not p.name.startswith(("~$", "."))):
            return files
    return [path]


def read_bytes(path: Path, limit: int, report: Report) -> bytes:
    """Return the contents of a file that exists, is not empty and has at most ``limit`` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise report.refusal("this is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise report.refusal("this is not an ordinary file. Save the data to one first.")
        if status.st_size > limit:
            raise report.refusal(
                f"the file has {status.st_size / 2**20:,.1f} MiB, and the limit is "
                f"{limit / 2**20:,.0f} MiB. Split it, or leave out what is not needed."
            )
        data = path.read_bytes()
    except FileNotFoundError:
        raise report.refusal(f"there is no such file{_instead(path)}") from None
    except OSError as error:
        raise report.refusal(
            f"the file cannot be opened ({error.strerror}). Check its path and its permissions, "
            "and close any program that holds it."
        ) from None
    if not data:
        raise report.refusal("the file is empty. Save or export it again.")
    return data


def _instead(path: Path) -> str:
    place = "" if path.parent == Path() else f" in {path.parent}"
    try:
        hint = did_you_mean(path.name, sorted(other.name for other in path.parent.iterdir()))
    except OSError:
        hint = ""
    return f"{place}. {hint or 'Check the path.'}"


def to_utf8(data: bytes, encoding: str | None, report: Report) -> tuple[bytes, str]:
    """Return text as UTF-8 with LF or CRLF line ends and no byte-order mark, and its encoding.

    Bytes that are not UTF-8 are taken as Windows-1252. Digits and separators are the same in every
    Windows code page, so the wrong one can garble a name but not a number.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    found = marked or encoding or _unmarked_utf16(data[:2000])
    is_ascii = not found and data.isascii()
    if found:
        try:
            data = data.decode(found).encode("utf-8")
        except UnicodeError:
            raise report.refusal(
                f"the file is not valid {quote(found)} text. "
                + Message("Save it as UTF-8, or correct {}.", "encoding")
            ) from None
    elif not is_ascii:
        data, found = _from_windows(data)
    # Loggers pad with NUL, and DOS programs end a file with Ctrl-Z.
    data = data.rstrip(b"\x00\x1a")
    head = data[:8192]
    if head.startswith(b"%PDF") or len(_CONTROL.findall(head.replace(b"\0", b""))) > len(head) / 50:
        raise report.refusal("this is not a text file or a workbook. Export it as CSV or xlsx.")
    if b"\r" in data and _has_bare_return(data):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not is_ascii and b"\xef" in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    return data.replace(b"\0", b"") if b"\0" in data else data, found or "UTF-8"


def whole_lines(data: bytes, start: int, end: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the bounds of runs of whole lines, each of about ``size`` bytes."""
    while start < end:
        stop = data.find(b"\n", start + size, end) + 1 or end
        yield start, stop
        start = stop


def _from_windows(data: bytes) -> tuple[bytes, str | None]:
    """Convert what is not UTF-8 already. Most of a large file is ASCII, and is passed over."""
    pieces = []
    found = None
    for start, end in whole_lines(data, 0, len(data), _BLOCK):
        piece: bytes | memoryview = memoryview(data)[start:end]
        if np.frombuffer(piece, np.uint8).max() > 127:
            try:
                str(piece, "utf-8")
            except UnicodeDecodeError:
                text = str(piece, "utf-8", "surrogateescape")
                text = re.sub("[\udc80-\udcff]+", lambda run: run[0].translate(_WINDOWS), text)
                piece = text.encode("utf-8")
                found = WINDOWS
        pieces.append(piece)
    return b"".join(pieces) if found else data, found


def _has_bare_return(data: bytes) -> bool:
    content = np.frombuffer(data, np.uint8)
    blocks = (content[start : start + _BLOCK + 1] for start in range(0, len(data), _BLOCK))
    return data.endswith(b"\r") or any(((b[:-1] == 13) & (b[1:] != 10)).any() for b in blocks)


def _unmarked_utf16(head: bytes) -> str | None:
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None
