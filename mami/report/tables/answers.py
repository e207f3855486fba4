from mami.report.answers.presentation import Presentation, answer_table

__all__ = ["Presentation", "answer_table"]
