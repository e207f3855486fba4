from mami.report.text.display import printable

__all__ = ["printable"]
