"""The `mami` command. Tables go to standard output; progress, notes and errors to standard error.

It reaches the analysis through the package's public names, which load on first use, so that `--help` is quick.
"""

import sys
import warnings
from collections.abc import Sequence

from mami.cli.commands import run
from mami.cli.parser import build_parser
from mami.errors import MamiError, MamiWarning

_FAILURE = 1
_MISTAKE = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        arguments = sys.argv[1:]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a column name's script
    parser = build_parser()
    if not arguments:
        parser.print_help(sys.stderr)
        return _MISTAKE
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", MamiWarning)
            run(vars(parser.parse_intermixed_args(list(arguments))))
    except MamiError as error:
        print(f"mami: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return _MISTAKE
    except MemoryError:
        print("mami: error: out of memory. Use fewer rows, columns or cores.", file=sys.stderr)
        return _FAILURE
    except KeyboardInterrupt:
        print("mami: stopped.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _show_warning(message: object, *where: object, **more: object) -> None:
    print(f"mami: note: {message}", file=sys.stderr)
