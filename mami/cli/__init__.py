"""The `mami` command. Tables go to standard output; progress, notes and errors to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mami.cli.flags import build_parser
from mami.errors import MamiError, MamiWarning


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a column name's script
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", MamiWarning)
            parser = build_parser()
            if not arguments:
                parser.print_help(sys.stderr)
                return 2
            given = vars(parser.parse_intermixed_args(arguments))
            from mami.cli.commands import run  # only now, so that --help need not wait for pandas and numba

            run(given)
            sys.stdout.flush()
    except MamiError as error:
        print(f"mami: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except MemoryError:
        print("mami: error: out of memory. Use fewer rows, columns or cores.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mami: stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print(f"mami: note: {message}", file=sys.stderr)
