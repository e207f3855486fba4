"""From frames, files and R objects to one type of imputed data."""
