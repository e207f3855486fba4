"""Text that the terminal can show, whatever its encoding."""

import sys


def printable(text: str) -> str:
    """With an escape, such as \\u03b2, for each letter that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, errors="backslashreplace").decode(encoding)
