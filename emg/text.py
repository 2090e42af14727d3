"""The one place that turns people's files into text."""

import codecs
from pathlib import Path

from emg.errors import InputError

# UTF-32 comes first: its little-endian byte-order mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a byte-order mark, wide encodings show by which of the first four bytes are zero.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    try:
        check_size(str(path), path.stat().st_size, max_bytes)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(max_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    check_size(str(path), len(content), max_bytes)
    return content


def check_size(name: str, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"{name}: larger than the limit of {max_bytes:,} bytes for such a file.")


def decode(content: bytes, name: str) -> str:
    """`content` as text with LF line ends.

    It may be UTF-8, -16 or -32, with or without a byte-order mark. Other bytes are taken for Windows-1252.
    """
    encoding = _declared(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name}: byte {error.start + 1}: not valid {encoding.upper()} ({error.reason}). "
                "Save the file again as UTF-8."
            ) from None
        text = _legacy(content)
    if "\0" in text[:256]:
        raise InputError(f"{name}: not a text file (it holds zero bytes). Save it as UTF-8 text.")
    # Some programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_legacy(content: bytes) -> bool:
    """Whether `decode` has to guess the code page."""
    return not (content.isascii() or _declared(content)) and content.decode(errors="ignore").encode() != content


def is_wide(content: bytes) -> bool:
    """Whether `content` starts like UTF-16 or UTF-32."""
    return _declared(content) not in (None, "utf-8")


def _declared(content: bytes) -> str | None:
    by_bom = next((encoding for bom, encoding in _BYTE_ORDER_MARKS if content.startswith(bom)), None)
    return by_bom or _ZEROS.get("".join("x" if byte else "0" for byte in content[:4]))


def _legacy(content: bytes) -> str:
    """`content` as UTF-8 with each invalid byte read as Windows-1252, so that a stray one garbles nothing else."""
    return content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
