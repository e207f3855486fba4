from mami.report.plots.weights import plot_lae

__all__ = ["plot_lae"]
