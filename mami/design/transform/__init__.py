"""The functions that a formula may use. To add one, write it here and give it a line in `table.py`."""

from mami.design.transform.arguments import Basis, Learned
from mami.design.transform.evaluator import Evaluator
from mami.design.transform.factors import as_factor

__all__ = ["Basis", "Evaluator", "Learned", "as_factor"]
