"""Turning a file's bytes into text. It needs no Spark, as the job file is read with it too."""

import codecs
import json

from fmmd_spark.core.errors import InputError

_NAME_IT = "Say what it is with --encoding, such as windows-1252 for Excel in Western languages."


def encoding_of(content: bytes, given: str | None = None) -> str:
    """What was given only takes the place of plain UTF-8, as UTF-16 and a byte-order mark speak for themselves."""
    shown = json.detect_encoding(content)
    return codecs.lookup(given or shown).name if shown == "utf-8" else shown


def decode(content: bytes, encoding: str | None, name: str, errors: str = "strict", advice: str = _NAME_IT) -> str:
    encoding = encoding_of(content, encoding)
    try:
        return content.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        around = content[max(0, error.start - 12) : error.start + 12]
        raise InputError(f"Line {line:,} of {name} is not {error.encoding} text: {around!r}. {advice}") from None
