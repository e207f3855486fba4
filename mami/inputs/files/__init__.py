"""Tables and imputations from the files of R, Stata, SPSS, SAS and spreadsheets."""
