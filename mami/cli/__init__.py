"""The `mami` command. Tables go to standard output; progress, notes and errors to standard error.

The commands load once the flags are parsed, so that `--help` is quick.
"""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mami.cli.flags import FLAGS, GROUPS, dashed
from mami.cli.messages import CommandError, Notes, in_flags
from mami.errors import MamiError, MamiWarning, suggestion
from mami.version import __version__

_FAILURE = 1
_MISTAKE = 2
_INTERRUPTED = 130
_USAGE = """mami FILE... [flags]
       mami describe FILE    the variables and their missing values
       mami impute FILE --formula TEXT --output imputed.csv
       mami demo             an example, from missing values to a table
       mami compile          compile everything now, so that no analysis waits"""
_EXAMPLES = """examples:
  mami demo
  mami describe clinic.xlsx --skip 2 --na-values bmi=999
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
            # ASCII means that no locale is set. Another console may lack a column name's script.
            stream.reconfigure(encoding="utf-8" if stream.encoding == "ascii" else None, errors="backslashreplace")
    parser = build_parser()
    if not arguments:
        parser.print_help(sys.stderr)
        return _MISTAKE
    try:
        with warnings.catch_warnings():
            warnings.showwarning = Notes()
            warnings.simplefilter("always", MamiWarning)
            given = _parse(parser, arguments)
            from mami.cli.commands import run

            run(given)
    except MamiError as error:
        message = str(error) if isinstance(error, CommandError) else in_flags(str(error))
        print(f"mami: error: {' '.join(message.splitlines())}", file=sys.stderr)
        return _MISTAKE
    except MemoryError:
        print("mami: error: out of memory. Use fewer rows, columns or cores.", file=sys.stderr)
        return _FAILURE
    except KeyboardInterrupt:
        print("mami: stopped.", file=sys.stderr)
        return _INTERRUPTED
    return 0


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = message.removeprefix("unrecognized arguments: ")
        if unknown == message:
            raise MamiError(f"{message}. Name the files first, and see mami --help.")
        raise _no_flag(unknown.split()[0])


def _no_flag(word: str) -> MamiError:
    flag = word.partition("=")[0]
    return MamiError(f"there is no flag {flag}. {suggestion(_MEANT.get(flag, flag), map(dashed, FLAGS))}")


def _parse(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> dict[str, Any]:
    given = vars(parser.parse_intermixed_args(list(arguments)))
    for file in given["files"]:
        if file.startswith("-") and not os.path.exists(file):
            raise _no_flag(file)
    return given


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
    # All flags have two dashes, so that -9,-99 and -ve are values.
    parser._negative_number_matcher = re.compile(r"-[^-]")
    return parser
