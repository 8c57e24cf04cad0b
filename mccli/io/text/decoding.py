"""Any text file as UTF-8 with line feeds."""

import codecs
import re

from mccli.errors import CloudError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, rest, encoding in ((head[1::2], head[::2], "le"), (head[::2], head[1::2], "be")):
        if zeros.count(0) > 0.9 * len(zeros) and 0 not in rest:
            return f"utf-16-{encoding}"
    return None


def normalised(data: bytes) -> bytes:
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise CloudError(f"it starts as {encoding.upper()} text but is damaged") from error
    data = data.rstrip(b"\x00\x1a")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4096])) > 1:
        raise CloudError("not a point cloud: it is binary, and in no format that mccli reads")
    if not data.isascii():
        data = _as_utf8(data.replace(codecs.BOM_UTF8, b""))
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _as_utf8(data: bytes) -> bytes:
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        warn(
            f"line {line} is not UTF-8: read as Windows-1252; save it as UTF-8 if text looks wrong"
        )
        # Byte by byte, so that one stray byte does not spoil text that is otherwise UTF-8.
        text = re.sub("[\udc80-\udcff]", _as_windows_1252, data.decode(errors="surrogateescape"))
    return re.sub("[\x85\u2028\u2029]", "\n", text.replace("\u200b", "")).encode()


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")
