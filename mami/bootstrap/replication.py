"""Earlier names."""
# ruff: noqa

from dataclasses import replace
from mami.bootstrap import run
from mami.progress import duration, say


def Execution(ncores, executor, checkpoint, print_time):
    return run.BootstrapOptions(B=0, ncores=ncores, executor=executor, checkpoint=checkpoint, print_time=print_time)


def prepare_bootstrap(origin, options, setup, *rest):
    return run.prepare_bootstrap(origin, replace(options, B=setup.B), setup, *rest)
