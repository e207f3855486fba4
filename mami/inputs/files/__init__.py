"""Tables and imputations from the files of R, Stata, SPSS, SAS and spreadsheets."""

from mami.inputs.files.reader import read

__all__ = ["read"]
