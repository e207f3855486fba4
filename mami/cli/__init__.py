"""The `mami` command. Tables go to standard output; progress, notes and errors to standard error.

It reaches the analysis through the package's public names, which load on first use, so that `--help` is quick.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mami.cli.commands import run
from mami.cli.flags import GROUPS, dashed
from mami.errors import MamiError, MamiWarning, suggestion
from mami.version import __version__

_FAILURE = 1
_MISTAKE = 2
_INTERRUPTED = 130
_USAGE = """mami FILE... [flags]
       mami demo       an example, from missing values to a table
       mami compile    compile everything now, so that no analysis waits"""
_EXAMPLES = """examples:
  mami demo
  mami births.csv --outcome low --model binomial --add-factor race --impute smcfcs --seed 1
  mami imputed.rds --formula "Surv(time, status) ~ age + sex + strata(site)" --report-exp
  mami imp1.csv imp2.csv imp3.csv --outcome y --criterion BIC+ --output table.docx
  mami amelia.rds --outcome y --inference +boot --B 200 --ncores 4 --output report.html
  mami births.csv --outcome low --model binomial --impute smcfcs --effect smoke --validate

Model averaging and model selection after multiple imputation.
Name the files first. Columns go by name, or by position from 1; several are separated by spaces or commas.
R's spellings (--var.remove) and Python's (--var_remove) work too."""
# Other programs' words for our flags, which no likeness of spelling would suggest.
_MEANT = {"--family": "--model", "--model.family": "--model", "--weights": "--aweights", "--out": "--output"}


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


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = message.removeprefix("unrecognized arguments: ")
        if unknown == message:
            raise MamiError(f"{message}. Name the files first, and see mami --help.")
        flag = unknown.split()[0].partition("=")[0]
        flags = [dashed(name) for group in GROUPS.values() for name in group]
        raise MamiError(f"there is no flag {flag}. {suggestion(_MEANT.get(flag, flag), flags)}")


def build_parser() -> argparse.ArgumentParser:
    parser = _CommandParser(
        prog="mami",
        usage=_USAGE,
        description=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # an abbreviation that works today would break when a flag is added
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table, or imputed data")
    parser.add_argument("--version", action="version", version=f"mami {__version__}")
    for title, flags in GROUPS.items():
        group = parser.add_argument_group(title)
        for name, options in flags.items():
            group.add_argument(dashed(name), dest=name, **options)
            aliases = {f"--{name}", "--" + name.replace("_", ".")} - {dashed(name)}
            if aliases:
                hidden: dict[str, Any] = options | {"help": argparse.SUPPRESS}
                group.add_argument(*sorted(aliases), dest=name, **hidden)
    return parser
