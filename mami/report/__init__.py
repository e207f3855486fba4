"""Results: their text, tables, plots and files."""
