"""The steps of `mami()`, from its checked call to a fitted analysis."""
