"""Reading a data sheet's phase noise mask: a table of offsets and levels."""

import re
from pathlib import Path

from .spectrum import TabulatedSpectrum

MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
ROW = re.compile(
    rf"(?P<offset>{NUMBER}) ?(?P<unit>[kmg]?hz|[kmg])?(?P<separator>[\s,;]+)"
    rf"(?P<level>{NUMBER}) ?(?:dbc(?:/hz)?)?"
)


def read_mask(path: Path) -> TabulatedSpectrum:
    """Lines that begin with no digit are headings, which may give the offsets' unit."""
    try:
        text = path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8: save it as CSV in that encoding.") from None
    levels: dict[float, float] = {}
    unit = "hz"
    for number, line in enumerate(text.splitlines(), 1):
        cells = re.sub("[−–]", "-", line.lower().partition("#")[0]).replace('"', "").strip(" \t,;")
        if not re.match(r"[-+.]?\d", cells):
            unit = next(iter(re.findall(r"(?:[(\[_]|\bin )([kmg]?hz)\b", cells)), unit)
            continue
        row = ROW.fullmatch(cells)
        # 1,000 may be one or a thousand, and a comma cannot be both a separator and a decimal sign.
        is_clear = row and not re.search(r"\d,\d{3}\b", row["offset"])
        if not row or not is_clear or (row["separator"][0] == "," and cells.count(",") > 1):
            raise ValueError(
                f"Line {number} of {path} is {line.strip()!r:.80}: it needs an offset in Hz and a "
                "level in dBc/Hz, with no thousands separator, such as '1e4, -85'."
            )
        offset, level = (float(row[name].replace(",", ".")) for name in ("offset", "level"))
        offset *= MULTIPLES[(row["unit"] or unit).removesuffix("hz")]
        if offset <= 0 or levels.setdefault(offset, level) != level:
            raise ValueError(
                f"Line {number} of {path} has the offset {offset:g} Hz: each must be positive, and "
                "have one level."
            )
    if not levels or min(levels.values()) >= 0:
        raise ValueError(
            f"{path} holds no negative level: give rows of an offset in Hz and a level in dBc/Hz."
        )
    return TabulatedSpectrum(*zip(*sorted(levels.items()), strict=True))
