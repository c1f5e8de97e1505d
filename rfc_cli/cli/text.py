"""Users' text, made safe to show."""

import os
import re
from collections.abc import Mapping

# Control codes, line separators, the marks that reorder text, and bytes that were not UTF-8.
_UNPRINTABLE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
_PASSWORD = r"(://[^/:@\s]*):[^/\s]*@"


def printable(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        point = ord(match[0])
        if 0xDC80 <= point <= 0xDCFF:
            return f"\\x{point - 0xDC00:02x}"
        return match[0].encode("unicode_escape").decode()

    text = without_passwords(text)
    return text if text.isprintable() else re.sub(_UNPRINTABLE, escape, text)


def without_passwords(text: str) -> str:
    """Places never show theirs, but a usage error may quote an argument."""
    return re.sub(_PASSWORD, r"\1@", text) if "://" in text else text


def jsonable(value: object) -> object:
    """Plain data in valid Unicode. A name that is not gets its exact bytes in KEY_hex."""
    if isinstance(value, str):
        return value if value.isascii() else os.fsencode(value).decode(errors="replace")
    if isinstance(value, list | tuple):
        return value if value and isinstance(value[0], int) else [jsonable(item) for item in value]
    fields = vars(value) if hasattr(value, "__dataclass_fields__") else value
    if not isinstance(fields, Mapping):
        return value
    plain = {}
    for key, item in fields.items():
        plain[key] = jsonable(item)
        if key in ("name", "path") and plain[key] != item:
            plain[f"{key}_hex"] = os.fsencode(item).hex()
    return plain


def chance(probability: float) -> str:
    if probability <= 1e-300:
        return "< 1e-300" if probability else "0"
    return f"{probability:.2g}" if probability >= 0.01 else f"{probability:.1e}"


def percent(share: float) -> str:
    return f"{share * 100:.0f}%" if share >= 1 else f"{share * 100:.3g}%"


def code_name(construction: str, guards: int) -> str:
    return f"{construction} by {guards}" if guards else construction
