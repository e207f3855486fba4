"""What compiled code depends on: this version, and the source of a module and of all that it imports.

numba renews a cache only when the function's own file changes. But the kernels that it calls and the constants that it
reads are compiled into it, wherever they come from.
"""

import functools
import hashlib
import re
import sys
from pathlib import Path

from mami.version import __version__

# Names in brackets may run over several lines. Parsing each file would add a tenth of a second to every start.
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_DIGEST_LENGTH = 12


@functools.cache
def source_digest(module_name: str) -> str:
    """A short text that changes whenever the module's compiled code might."""
    digest = hashlib.sha256(__version__.encode())
    for name in sorted(_dependencies(module_name)):
        digest.update(_source(name).encode())
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _dependencies(module_name: str) -> set[str]:
    """The module, and those of its own package that it imports, directly or not."""
    package = module_name.partition(".")[0]
    found = {module_name}
    waiting = [module_name]
    while waiting:
        for name in _imports(waiting.pop()):
            if name not in found and name.partition(".")[0] == package and name in sys.modules:
                found.add(name)
                waiting.append(name)
    return found


@functools.cache
def _imports(module_name: str) -> list[str]:
    """What the module's import statements name. Any name after `import` may be a module itself."""
    names = []
    for origin, members, plain in _IMPORT.findall(_source(module_name)):
        names.append(origin or plain)
        names.extend(f"{origin}.{member}" for member in re.findall(r"\w+", members))
    return names


@functools.cache
def _source(module_name: str) -> str:
    """Empty where only byte code was installed: the version then stands for the source."""
    path = getattr(sys.modules[module_name], "__file__", None)
    if path is None or not path.endswith(".py"):
        return ""
    try:
        return Path(path).read_text(encoding="utf-8")
    except OSError:
        return ""
