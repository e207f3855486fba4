"""A prediction equation as a table for a paper, and as a workbook that calculates."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mami.answers.equation import PredictionEquation, WeightedSums
from mami.answers.predictor import value_label
from mami.design.expression import Call, Constant, Expression, Name, deparse, without_brackets
from mami.errors import MamiError, import_extra
from mami.report.answers.presentation import present
from mami.report.tables.content import Content, Group, Row
from mami.report.text.naming import one_line
from mami.results.fitted import FittedAnalysis

_COEFFICIENT_DIGITS = 8  # the cubes of a spline cancel most of them
_EXAMPLE_DIGITS = 5
_LONGEST_FORMULA = 8192  # Excel's limit
_METHOD = (
    "Multiply each term by its coefficient, and add. A comparison in brackets is 1 if it holds and otherwise 0, "
    "pmax(a, b) is the larger of a and b, and log is natural."
)
_IN_EXCEL = {
    "%%": "MOD({0},{1})",
    "%/%": "INT(({0})/({1}))",
    "!": "IF({0}=0,1,0)",
    "(": "{0}",
    "abs": "ABS({0})",
    "ceiling": "(-INT(-{0}))",
    "cos": "COS({0})",
    "exp": "EXP({0})",
    "floor": "INT({0})",
    "ifelse": "IF({0}<>0,{1},{2})",
    "log10": "LOG10({0})",
    "log1p": "LN(1+{0})",
    "log2": "LOG({0},2)",
    "sign": "SIGN({0})",
    "sin": "SIN({0})",
    "sqrt": "SQRT({0})",
    "tanh": "TANH({0})",
}
_OF_SEVERAL = {"pmax": "MAX({})", "pmin": "MIN({})", "&": "IF(AND({}),1,0)", "|": "IF(OR({}),1,0)"}
_COMPARISONS = {"==": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}


def equation_table(fitted: FittedAnalysis, name: str, equation: PredictionEquation) -> Content:
    """The inputs, the terms with their coefficients, any baseline hazard, and the prediction, with a worked example."""
    width = max(len(equation.links.names), len(equation.baseline.names))
    rows: list[Row] = []

    def add(label: str, cells: list[str], example: str = "") -> None:
        padded = (*cells, *[""] * (width - len(cells)), one_line(example))
        rows.append(Row(cells=padded, variable=rows[-1].variable, level=one_line(label)))

    def heading(title: str, names: list[str]) -> None:
        rows.append(Row(cells=(*names, *[""] * (width + 1 - len(names))), variable=title))

    heading("Patient", [])
    for column, allowed in equation.inputs.items():
        add(f"{column}: {_allowed_text(allowed)}", [], _example_text(equation, column))
    for title, sums in _sections(equation):
        heading(title, sums.names)
        for term, weights, value in zip(sums.terms, sums.weights, sums.values(equation.example), strict=True):
            add(_term_text(term), [f"{weight + 0.0:.{_COEFFICIENT_DIGITS}g}" for weight in weights], _short(value[0]))
        if len(sums.terms) > 1:
            for total, value in sums.sums(equation.example).items():
                add(f"{total} = the sum", [], _short(value.values[0]))
    heading("Prediction", [])
    for (words, response), value in zip(
        equation.responses.items(), equation.predictions(equation.example), strict=True
    ):
        add(f"{words} = {deparse(response)}", [], _short(value[0]))

    details = [
        f"{spline} has its knots at {', '.join(map(_short, places))}." for spline, places in equation.knots.items()
    ]
    details += [f"The reference level of {factor} is {level}." for factor, level in equation.references.items()]
    if fitted.coding.model.dates:
        details.append("A date is its number of days since 1970-01-01.")
    presentation = present(
        fitted, name, method=" ".join([_METHOD, *details]), notes=equation.notes, caption="", stub=""
    )
    return Content(
        caption="The prediction equation, with a worked example",
        groups=[Group("", ("Coefficient", *[" " * extra for extra in range(1, width)], "Example"))],
        rows=rows,
        footnotes=[one_line(note) for note in presentation.footnotes if note],
        numbers=pd.concat([_numbers(sums) for _, sums in _sections(equation)]),
        stub="Term",
    )


def _sections(equation: PredictionEquation) -> list[tuple[str, WeightedSums]]:
    sections = [("Linear predictor", equation.links)]
    if equation.baseline.names:
        sections.append(("Baseline cumulative hazard", equation.baseline))
    return sections


def _numbers(sums: WeightedSums) -> pd.DataFrame:
    return pd.DataFrame(sums.weights, pd.Index(map(deparse, sums.terms), name="term"), sums.names)


def _term_text(term: Expression) -> str:
    if term == Constant(1.0):
        return "1 (constant)"
    if isinstance(without_brackets(term), Name):
        return deparse(without_brackets(term))
    return deparse(term)


def _allowed_text(allowed: list[str] | tuple[float, float]) -> str:
    if isinstance(allowed, tuple):
        return f"{_short(allowed[0])} to {_short(allowed[1])} in the data"
    return f"one of {', '.join(allowed)}"


def _example_text(equation: PredictionEquation, name: str) -> str:
    column = equation.example[name]
    if column.levels:
        return value_label(column, column.values[0])
    return f"{column.values[0]:.15g}"


def _short(value: float) -> str:
    return f"{value + 0.0:.{_EXAMPLE_DIGITS}g}"


def calculator(equation: PredictionEquation, content: Content) -> bytes:
    """A workbook whose live formulas give the prediction for what is typed in, and #N/A for what the model lacks."""
    sheet = _Sheet()
    sheet.append(content.caption, bold=True)
    sheet.append("Type a patient's values into the shaded cells.")
    sheet.append()
    sheet.append("Patient", "Value", bold=True)
    inputs = {name: sheet.add_input(equation, name) for name in equation.inputs}
    sheet.append()
    sheet.append("Prediction", bold=True)
    results = [sheet.append(words, None, f"  {deparse(response)}") for words, response in equation.responses.items()]
    checks = [f"ISNUMBER({inputs[name]})" for name in inputs if not equation.example[name].levels]
    totals = {}
    for title, sums in _sections(equation):
        sheet.append()
        sheet.append(title, "Value", *sums.names, bold=True)
        first = sheet.row + 1
        for term, weights in zip(sums.terms, sums.weights, strict=True):
            sheet.formula(sheet.append(_term_text(term), None, *weights), 2, _in_excel(term, inputs))
        last = sheet.row
        sheet.append("Sum of value times coefficient")
        for column, name in enumerate(sums.names, start=3):
            letter = sheet.letter(column)
            sheet.formula(sheet.row, column, f"SUMPRODUCT(B{first}:B{last},{letter}{first}:{letter}{last})")
            totals[name] = f"{letter}{sheet.row}"
        if sums is equation.baseline:
            checks.append(f"SUM(B{first}:B{last})=1")
    checks += [f"{_in_excel(condition, inputs)}=1" for condition in equation.conditions]
    sheet.append()
    valid = sheet.append("The values are complete and known to the model")
    sheet.formula(valid, 2, f"AND({','.join(['TRUE', *checks])})")
    for row, response in zip(results, equation.responses.values(), strict=True):
        sheet.formula(row, 2, f"IF(B{valid},{_in_excel(response, totals)},NA())")
    sheet.append()
    for note in content.footnotes:
        sheet.add_note(note)
    return sheet.saved()


class _Sheet:
    """Rows of a worksheet, in which only `formula()` can make a formula."""

    def __init__(self) -> None:
        self.openpyxl = import_extra("openpyxl", "files", "Writing an Excel file")
        self.book = self.openpyxl.Workbook()
        self.sheet = self.book.active
        self.sheet.title = "Calculator"
        self.sheet.sheet_properties.pageSetUpPr = self.openpyxl.worksheet.properties.PageSetupProperties(fitToPage=True)
        self.sheet.page_setup.fitToHeight = 0  # as wide as one page, and as long as it takes
        self.levels = self.book.create_sheet("Levels")
        self.letter = self.openpyxl.utils.get_column_letter
        self.row = 0
        for letter, width in zip("ABCDEFGH", [56, *[16] * 7], strict=True):
            self.sheet.column_dimensions[letter].width = width

    def append(self, *values: Any, bold: bool = False) -> int:
        self.row += 1
        for column, value in enumerate(values, start=1):
            cell = self._put(self.sheet, self.row, column, value)
            cell.font = self.openpyxl.styles.Font(name="Calibri", size=11, bold=bold)
            if bold and column > 1:
                cell.alignment = self.openpyxl.styles.Alignment(horizontal="right")
        return self.row

    def formula(self, row: int, column: int, text: str) -> None:
        if len(text) >= _LONGEST_FORMULA:
            raise MamiError("The calculator needs a longer formula than Excel allows. Merge levels, or save a table.")
        self.sheet.cell(row, column).value = f"={text}"

    def add_input(self, equation: PredictionEquation, name: str) -> str:
        """Returns the address of its cell. Levels are offered in a list."""
        allowed = equation.inputs[name]
        kind = str if equation.example[name].levels else float
        self.append(name, kind(_example_text(equation, name)), f"  {_allowed_text(allowed)}")
        cell = self.sheet.cell(self.row, 2)
        cell.fill = self.openpyxl.styles.PatternFill("solid", fgColor="FFF2CC")
        cell.alignment = self.openpyxl.styles.Alignment(horizontal="right")
        if kind is str:
            cell.number_format = "@"  # or choosing a level such as "=1" or "1-2" would compute it
        if isinstance(allowed, list):
            column = list(equation.inputs).index(name) + 1
            for row, value in enumerate([name, *map(kind, allowed)], start=1):
                self._put(self.levels, row, column, value)
            letter = self.letter(column)
            choices = self.openpyxl.worksheet.datavalidation.DataValidation(
                "list", formula1=f"Levels!${letter}$2:${letter}${len(allowed) + 1}", showErrorMessage=True
            )
            choices.add(cell)
            self.sheet.add_data_validation(choices)
        return str(cell.coordinate)

    def add_note(self, note: str) -> None:
        self.append(note)
        self.sheet.merge_cells(start_row=self.row, end_row=self.row, start_column=1, end_column=4)
        self.sheet.cell(self.row, 1).alignment = self.openpyxl.styles.Alignment(wrap_text=True, vertical="top")
        self.sheet.row_dimensions[self.row].height = 15 * (len(note) // 105 + 1)

    def saved(self) -> bytes:
        buffer = io.BytesIO()
        self.book.save(buffer)
        return buffer.getvalue()

    def _put(self, sheet: Any, row: int, column: int, value: Any) -> Any:
        if not isinstance(value, str):
            return sheet.cell(row, column, value)
        cell = sheet.cell(row, column, _storable(value))
        cell.data_type = "s"  # openpyxl takes "=1+1" for a formula, and so would Excel once the cell is edited
        cell.quotePrefix = True
        return cell


def _storable(text: str) -> str:
    """A workbook cannot hold control characters."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _in_excel(expression: Expression, cells: Mapping[str, str]) -> str:
    """Every operation is bracketed, since Excel's -x^2 is (-x)^2."""
    if isinstance(expression, Name):
        return cells[expression.name]
    if isinstance(expression, Constant):
        if isinstance(expression.value, str):
            return '"' + _storable(expression.value).replace('"', '""') + '"'
        return repr(float(np.nan_to_num(float(expression.value), posinf=1e300))).upper()
    return _call_in_excel(expression, [_in_excel(operand, cells) for operand in expression.arguments])


def _call_in_excel(call: Call, parts: list[str]) -> str:
    function = call.function.replace("&&", "&").replace("||", "|")
    if function in _IN_EXCEL:
        return _IN_EXCEL[function].format(*parts)
    if function in _OF_SEVERAL:
        return _OF_SEVERAL[function].format(",".join(parts))
    if function == "==" and parts[1].startswith('"'):  # Excel's = ignores case
        return f"IF(EXACT({parts[0]},{parts[1]}),1,0)"
    if function in _COMPARISONS:
        return f"IF({_COMPARISONS[function].join(parts)},1,0)"
    if function == "log":
        return f"({'/'.join(f'LN({part})' for part in parts)})"
    if function == "round":  # halves go to the even number, as in R
        unit = f"10^{parts[1]}" if len(parts) > 1 else "1"
        scaled = f"{parts[0]}*{unit}"
        return f"(IF(MOD({scaled},1)=0.5,2*ROUND({scaled}/2,0),ROUND({scaled},0))/{unit})"
    if len(parts) == 1:
        return f"({function}{parts[0]})"
    return f"({function.join(parts)})"
