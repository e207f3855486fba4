"""Runs the examples of a page. A text block that directly follows a Python block is that block's output.

python docs/tools/examples.py [PAGE ...]     rewrites the outputs; the tests fail where one is out of date
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)


def pages() -> list[Path]:
    return [
        page for page in [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))] if EXAMPLE.search(page.read_text("utf-8"))
    ]


def printed_by(code: str, origin: Path, names: dict[str, object]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(compile(code, str(origin), "exec"), names)
    return "".join(line.rstrip() + "\n" for line in stream.getvalue().splitlines())


def with_fresh_output(page: Path) -> str:
    """The page's text after running its examples, which share their names and a temporary folder."""
    names: dict[str, object] = {}

    def refreshed(example: re.Match[str]) -> str:
        output = printed_by(example["code"], page, names)
        if example["output"] is None:
            return example[0]
        return f"```python\n{example['code']}```\n\n```text\n{output}```\n"

    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(refreshed, text)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for path in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        path.write_text(with_fresh_output(path), "utf-8")
