"""File names made from users' text, valid on Windows, macOS and Linux."""

import re
import unicodedata
from collections.abc import Iterable

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MOST_BYTES = 100


def safe_name(text: str, fallback: str = "unnamed") -> str:
    """One path component of letters, digits, `_`, `-` and `.`: "gamma:1,2" gives "gamma-1-2"."""
    name = re.sub(r"[^\w.-]+", "-", unicodedata.normalize("NFC", text))
    name = name.encode()[:_MOST_BYTES].decode(errors="ignore").strip(".-") or fallback
    return "_" + name if _DEVICES.match(name) else name


def unique_names(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Safe names that differ from each other and from `taken`, even on a case-blind disk."""
    used = {name.casefold() for name in taken}
    names = []
    for text in texts:
        name = stem = safe_name(text)
        number = 1
        while name.casefold() in used:
            number += 1
            name = f"{stem}-{number}"
        used.add(name.casefold())
        names.append(name)
    return names
