"""Earlier names."""
# ruff: noqa

from types import SimpleNamespace
from mami.bootstrap.run import Bootstrap as Repeater, BootstrapOptions as Repetition, bootstrap_of

FIELDS = {name: name for name in ("averaging", "selection", "full")}


def repeater(*arguments):
    one = bootstrap_of(*arguments)
    job = SimpleNamespace(units=one.units, analysis=one.analyse.analysis)
    return SimpleNamespace(job=job, run=lambda statistic, width, title: one.run(statistic, title))
