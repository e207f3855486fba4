"""Text that the terminal can show, whatever its encoding."""

import sys

_PLAIN_SIGNS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "--",
        "\N{INFINITY}": "Inf",
        "\N{REPLACEMENT CHARACTER}": "?",
    }
)


def printable(text: str) -> str:
    """Our own signs in ASCII, and an escape such as \\u03b2 for each letter that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return plain_signs(text).encode(encoding, errors="backslashreplace").decode(encoding)


def plain_signs(text: str) -> str:
    return text.translate(_PLAIN_SIGNS)
