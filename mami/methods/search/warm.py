"""After an install, compiles the tree search on a second core while this process compiles the likelihood."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

from mami.methods.search.arguments import search_settings
from mami.methods.search.records import SearchRequest
from mami.methods.search.scoring import unpenalised
from mami.methods.search.tally import empty_tally
from mami.methods.search.tree import Tree, cursor_at_root, walk
from mami.numerics.compiled import on_next_compile
from mami.numerics.newton import EXAMPLE_PROBLEM, empty_fits, fit_columns

_PATIENCE_SECONDS = 120
_helpers: list[subprocess.Popen[bytes]] = []


def expect_search() -> None:
    """Say that a search will follow. Nothing happens unless something has to be compiled before it."""
    if not walk.signatures:
        on_next_compile.add(_start_helper)


def await_search() -> None:
    """Wait until the helper has filled the cache. If it failed, this process compiles as usual."""
    on_next_compile.discard(_start_helper)
    for helper in list(_helpers):
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE_SECONDS)
        finally:
            helper.kill()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_helper() -> None:
    # Where Python is embedded or frozen, `executable` is some other program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if _usable_cores() > 1 and is_python and walk.stats.cache_path is not None and not _helpers:
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as warm; warm.fill_cache()"
        silent = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            command = [sys.executable, "-c", code, *map(str, sys.path)]
            _helpers.append(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))


def fill_cache() -> None:
    """The helper's work. The single fit comes first, as the waiting process needs it first."""
    signature = walk_signature()
    fit_columns.compile((*signature[:2], numba.int64, numba.boolean[::1], numba.int64, numba.boolean))
    walk.compile(signature)


def walk_signature() -> tuple[object, ...]:
    """The types of the search's arguments, which are the same for every family."""
    vector = np.zeros(2)
    integers = np.zeros(2, dtype=np.int64)
    integer_matrix = np.zeros((2, 2), dtype=np.int64)
    tree = Tree(
        needs=integer_matrix,
        low=0,
        high=0,
        rule_terms=integer_matrix,
        rule_starts=integers,
        rule_tables=integers > 0,
        base_width=0,
        width=integers,
        gain=vector,
        summed_gain=vector,
        summed_size_gain=np.zeros((2, 2)),
        size_gain=np.zeros((2, 2)),
        curvature=vector,
    )
    goal = search_settings(unpenalised(integers, 2), SearchRequest(tol=0.0, errors=False))
    fits = empty_fits(2, 2, False)
    arguments = (EXAMPLE_PROBLEM, fits, tree, goal, empty_tally(goal, 1), cursor_at_root(integers, 2), 0)
    return tuple(map(numba.typeof, arguments))
