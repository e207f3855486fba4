"""Passive imputation: a column that is computed from others, as in method={"bmi": "~I(wt / ht^2)"}."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import column_names
from mami.design.expression import Expression, names_in, parse
from mami.design.spellings import in_r_spelling
from mami.design.transform import Evaluator
from mami.errors import MamiError, counted, listing
from mami.impute.columns import UNKNOWN, values_like
from mami.inputs.table import Column, Table, level_label


@dataclass(frozen=True)
class Passive:
    name: str
    text: str
    expression: Expression
    inputs: list[str]

    def compute(self, table: Table, rows: Ints) -> Floats:
        """The column's values, or its codes, in these rows."""
        values = Evaluator(table, {}).numbers(self.expression)[rows]
        undefined = int(np.count_nonzero(~np.isfinite(values)))
        if undefined:
            raise MamiError(
                f"{self.text} gives no finite value of {self.name!r} in {counted(undefined, 'row')}. "
                f"Check {listing(self.inputs)} for zeros and negative values; 'pmm' imputes only observed ones."
            )
        column = table[self.name]
        coded = values_like(Column(values), column)
        unknown = (coded == UNKNOWN) | ((column.kind == "logical") & ~np.isin(coded, (0, 1)))
        if unknown.any():
            raise MamiError(
                f"{self.text} gives {level_label(values[unknown].min())}, which {self.name!r} cannot hold. "
                "Make the column numeric, or derive it after imputing, with transform()."
            )
        return coded


def is_passive(method: object) -> bool:
    return isinstance(method, str) and method.lstrip().startswith("~")


def read_passive(methods: Mapping[str, str], table: Table) -> dict[str, Passive]:
    """The passive ones among the methods, each after those that it is computed from."""
    found = {}
    for name, text in methods.items():
        if is_passive(text):
            argument = f"method[{name!r}]"
            expression = in_r_spelling(parse(text.lstrip().removeprefix("~"), argument))
            inputs = column_names(argument, names_in(expression), list(table))
            found[name] = Passive(name=name, text=text, expression=expression, inputs=inputs)
    try:
        order = list(TopologicalSorter({name: one.inputs for name, one in found.items()}).static_order())
    except CycleError as error:
        circle = listing(dict.fromkeys(error.args[1]))
        raise MamiError(f"method: {circle} would be computed in a circle. Impute one of them by 'pmm'.") from None
    return {name: found[name] for name in order if name in found}


def dependants(name: str, passive: Mapping[str, Passive]) -> list[str]:
    """The passive columns that change with this one, in the order in which to compute them."""
    changed = [name]
    for other, formula in passive.items():
        if not set(formula.inputs).isdisjoint(changed):
            changed.append(other)
    return changed[1:]
