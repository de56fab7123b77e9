"""Reading users' text files, whatever encoding and line endings their editor chose."""

import codecs
import re
from pathlib import Path

from .errors import InputError

_MAX_FILE_SIZE = 256 * 1024 * 1024
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([A-Za-z][\w.-]{0,40})")
_NOT_TEXT = re.compile("[\0-\x08\x0e-\x1f]")
_COMMENT = re.compile(r"(?<!\S)#.*|<!--(?s:.*?)(?:-->|\Z)")
_FOREIGN = r"[^\0-\x7f\xa0“”„‘’«»–—…•]"
# Western words have few accented letters in a row. Text in another code page, or in UTF-8, shows long runs of
# them when it is decoded as Windows-1252.
_GARBLED = re.compile(rf"({_FOREIGN})(?!\1\1){_FOREIGN}{{2,}}|[ÂÃ][^\0-\x7fÀ-ÿ]|â€|[ƒ\ufffd]")


def read_text(path: Path) -> str:
    """Return a file's text without a byte-order mark, and with line feeds as its line endings.

    UTF-16 and UTF-32 are recognised by their byte-order mark, and UTF-16 also by its zero bytes. A file that
    is not valid UTF-8 is decoded as its XML declaration says, or else as Windows-1252. That last guess is
    refused if it gives garbled text outside a comment.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > _MAX_FILE_SIZE:
        raise InputError(f"{path}: is larger than {_MAX_FILE_SIZE >> 20} MiB")
    # The byte-order mark may be doubled, and DOS ends a file with Ctrl-Z.
    text = _decode(path, data).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if stray := _NOT_TEXT.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}:{line}: is not plain text: it holds the byte {ord(stray[0]):#04x}. Save it as UTF-8."
        )
    return text


def _decode(path: Path, data: bytes) -> str:
    encoding = _detected_encoding(data)
    if encoding is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _declared_encoding(data)
    if encoding is None:
        return _decode_windows_1252(path, data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not valid {encoding} text. Save the file as UTF-8.") from None
    except (LookupError, UnicodeError):
        raise InputError(f"{path}:1: the encoding {encoding!r} is not known. Save it as UTF-8.") from None


def _detected_encoding(data: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    even = data[:400:2]
    odd = data[1:400:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in others:
            return name
    return None


def _declared_encoding(data: bytes) -> str | None:
    """The encoding that an XML declaration names, unless that is UTF or ASCII.

    Those cannot be trusted: an editor that saves in its own code page leaves a declaration of UTF-8
    unchanged.
    """
    declared = _XML_ENCODING.match(data)
    if declared and not declared[1].lower().startswith((b"utf", b"us-ascii", b"ascii")):
        return declared[1].decode()
    return None


def _decode_windows_1252(path: Path, data: bytes) -> str:
    text = data.decode("windows-1252", "replace").replace("\r\n", "\n").replace("\r", "\n")
    uncommented = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    if garbled := _GARBLED.search(uncommented):
        line = uncommented.count("\n", 0, garbled.start()) + 1
        raise InputError(
            f"{path}:{line}: is not valid windows-1252 text, where it would read {garbled[0][:20]!r}, "
            "and the file is not UTF-8 throughout. Save it as UTF-8."
        )
    return text
