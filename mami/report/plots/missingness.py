from mami.report.plots.imputations import plot_missingness

__all__ = ["plot_missingness"]
