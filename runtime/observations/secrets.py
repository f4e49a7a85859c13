"""Masks the secrets that a failed run may print, since journals and reports are passed on."""

from __future__ import annotations

import os
import re
from urllib.parse import quote

_SECRET_NAME = re.compile(
    r"SECRET|PASSW(?:OR)?D|PASSPHRASE|CREDENTIAL|(?:TOKENS?|KEYS?)(?![A-Z])|(?<![A-Z])(?:PASS|PAT|AUTH)(?![A-Z])|_PWD$"
)
_NAMES_A_PLACE = ("_FILE", "_PATH", "_DIR", "_SOCK")
_PASSWORD_IN_ADDRESS = re.compile(r"://[^/:@\s]*:([^/\s]+)@")
_SHORTEST = 4  # A shorter value is a setting, and masking it would garble every message.


def masked(text: str) -> str:
    """Replace the value of each environment variable that is named like a secret by that name."""
    names = {
        spelling: name
        for name, value in (os.environ.items() if text else ())
        for secret in _secrets_in(name.upper(), value)
        for spelling in (secret, repr(secret)[1:-1], quote(secret, safe="", errors="replace"))
        if len(secret) >= _SHORTEST and spelling in text
    }
    if not names:
        return text
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(longest_first, lambda found: f"<{names[found[0]]}>", text)


def _secrets_in(name: str, value: str) -> list[str]:
    is_secret = _SECRET_NAME.search(name) and not name.endswith(_NAMES_A_PLACE)
    if is_secret and value.lower() not in ("true", "false", "none"):
        return [value, *map(str.strip, value.splitlines())]
    return _PASSWORD_IN_ADDRESS.findall(value)
