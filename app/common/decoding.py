"""Decodes the bytes of a model, a table, a template or a program's output."""

from contextlib import suppress

_MAX_MESS = 1.2  # The library's own limit of 0.2 refuses short lists of names such as `pää` and `½`.


def encoding_of(data: bytes) -> str | None:
    """Return the encoding of a text, or `None` if none fits. The text encodes back to the same bytes, mark and all."""
    # A zero beside the first letter is UTF-16 without its mark. Valid UTF-8 needs no guess, which could only do harm.
    evident = {0: "utf_16_be", 1: "utf_16_le"}.get(data.find(0, 0, 2), "utf_8")
    with suppress(UnicodeDecodeError):
        data.decode(evident)
        return evident
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=["utf_16", "utf_32", "cp1252"], threshold=_MAX_MESS).best()
    return (
        None
        if best is None
        else best.encoding + (("_le" if data[0] == 0xFF else "_be") if best.encoding != "cp1252" else "")
    )


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text, without a byte-order mark and with plain line ends. Bytes that are no text are replaced."""
    if (encoding := encoding or encoding_of(data) or "utf_8") == "cp1252":
        return normalise("".join(map(_line, data.splitlines(keepends=True))))
    return normalise(data.decode(encoding, errors="replace"))


def _line(data: bytes) -> str:
    """A line that an old editor has added leaves Windows-1252 among UTF-8."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def normalise(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
