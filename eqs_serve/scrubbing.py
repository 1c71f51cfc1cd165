"""Taking secrets out of another library's text, which may quote a request with its credentials."""

import os
import re

_HIDDEN = "[hidden]"
_SECRET = r"key|token|secret|passw(?:or)?d|credential|signature|authorization|cookie"
_SHORTEST = 6  # A shorter value of a variable would match ordinary words.
# The first group of each is kept.
_PATTERNS = [
    re.compile(r"(://)[^/\s]+(?=@)"),  # a URL's user and password
    re.compile(r"(\?)[\w.%-]+=[^\s'\"]*"),  # its query
    re.compile(r"(\b(?:Bearer|Basic) )[^\s'\",]+"),
    re.compile(
        rf"""((?:{_SECRET})\w*\\?['"]?\s*[=:]\s*)(?:b?'[^']*'|"[^"]*"|(?:\w+ (?=\S+))?[^\s,;]+)""",
        re.IGNORECASE,
    ),
    re.compile(rf"((?i:{_SECRET}) )(?![a-z]+[\s.,:;]|[a-z]+$)\S+"),  # unless a plain word follows
    re.compile(r"()(?=[\w+=-]*\d)[\w+=-]{20,}"),  # any long code
]


def scrubbed(text: str) -> str:
    """Without all that looks like a key, and the value of any variable that is named like one.

    >>> scrubbed("401 for url: https://host.example/jobs?api_key=abc")
    '401 for url: https://host.example/jobs?[hidden]'
    """
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST and re.search(_SECRET, name, re.IGNORECASE):
            text = text.replace(value, _HIDDEN)
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\1{_HIDDEN}", text)
    return text
