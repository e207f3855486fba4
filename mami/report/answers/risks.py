from mami.report.answers.effect import of_risks

__all__ = ["of_risks"]
