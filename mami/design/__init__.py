"""From formulas and options to terms, constraints and arrays."""
