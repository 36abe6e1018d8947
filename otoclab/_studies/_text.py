"""Text and TOML files, as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = r"""\"{3}(?s:.*?)\"{3}|'{3}(?s:.*?)'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
_BARE_KEY = re.compile(rf"{_STRING_OR_COMMENT}|(?P<key>\b\w+)(?=[ \t]*=)")
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "that looks like a decimal comma; write a point, as in 0.5"),
    (r"[“”‘’„]", 'use straight quotes, as in "Z1"'),
    (r"=\s*[-+]?(\.\d|\d+\.\s*$)", "a number needs a digit on each side of its point, as in 0.5"),
    (r"\\", "in a path, write / for \\"),
    (r"=\s*\[?\s*[^\s\"'\[{]", 'put an expression in quotes, as in "sqrt(2)*Z1"'),
)


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows-1252; any line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError("this is not a text file, or it is cut short") from None
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _quoted_if_greek(found: re.Match[str]) -> str:
    return f'"{found[0]}"' if found["key"] and not found[0].isascii() else found[0]


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, where a bare key may also have Greek letters."""
    try:
        return tomllib.loads(_BARE_KEY.sub(_quoted_if_greek, text.replace("\xa0", " ")))
    except RecursionError:
        raise ValueError("not valid TOML: its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if "overwrite" in str(error) or "twice" in str(error):
            hint = "; give each key once"
        raise ValueError(f"not valid TOML: {error}{hint}\n    {line[:200]}") from None
