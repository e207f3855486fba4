"""After an install, compiles the tree search on a second core while this process compiles the likelihood."""

import contextlib
from concurrent.futures import Future, wait
from typing import Any

import numba
import numpy as np

from mami.design.constraints import unconstrained
from mami.methods.search.arguments import search_settings, tree_for
from mami.methods.search.records import SearchRequest
from mami.methods.search.scoring import Scoring
from mami.methods.search.tally import empty_tally
from mami.methods.search.tree import cursor_at_root, walk
from mami.numerics.compiled import on_next_compile
from mami.numerics.newton import EXAMPLE_PROBLEM, empty_fits, fit_columns
from mami.numerics.threads import available_cores, process_pool

_PATIENCE_SECONDS = 120
_helpers: list[tuple[Any, Future[None]]] = []


def expect_search() -> None:
    """Say that a search will follow. Nothing happens unless something has to be compiled before it."""
    if not walk.signatures:
        on_next_compile.add(_start_helper)


def await_search() -> None:
    """Wait until the helper has filled the cache. If it failed, this process compiles as usual."""
    on_next_compile.discard(_start_helper)
    for pool, compiling in list(_helpers):
        try:
            wait([compiling], _PATIENCE_SECONDS)
        finally:
            pool.shutdown(wait=False, kill_workers=True)
    _helpers.clear()


def _start_helper() -> None:
    if available_cores() < 2 or walk.stats.cache_path is None or _helpers:
        return
    with contextlib.suppress(OSError, AssertionError):  # a daemonic process may not have children
        pool = process_pool(1)
        if pool is not None:
            _helpers.append((pool, pool.submit(fill_cache)))


def fill_cache() -> None:
    """The helper's work. The single fit comes first, as the waiting process needs it first."""
    signature = walk_signature()
    fit_columns.compile((*signature[:2], numba.int64, numba.boolean[::1], numba.int64, numba.boolean))
    walk.compile(signature)


def walk_signature() -> tuple[object, ...]:
    """The types of the search's arguments, which are the same for every family."""
    integers = np.arange(2)
    scoring = Scoring(unit_of=integers, penalty=np.zeros(3), log_prior=np.zeros(2))
    tree = tree_for(np.ones(2, dtype=bool), scoring, unconstrained(2))
    goal = search_settings(scoring, SearchRequest(tol=0.0, errors=False))
    fits = empty_fits(2, 2, False)
    arguments = (EXAMPLE_PROBLEM, fits, tree, goal, empty_tally(goal, 1), cursor_at_root(integers, 2), 0)
    return tuple(map(numba.typeof, arguments))
