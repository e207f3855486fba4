"""The former home of `mami.report.plots.figures`."""

from mami.report.plots.figures import *  # noqa: F403
