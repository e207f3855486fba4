"""One column given the others, with parameters drawn from their posterior. The chained imputers share these.

A `design` is (columns, rows), each column contiguous and about standardised; column 0 is the intercept.
"""
