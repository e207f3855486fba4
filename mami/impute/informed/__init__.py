"""What `imputer="mice"` and `"amelia"` take from the analysis model: hazards, logarithms, groups and counts."""
