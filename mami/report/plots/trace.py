from mami.report.plots.imputations import plot_trace

__all__ = ["plot_trace"]
