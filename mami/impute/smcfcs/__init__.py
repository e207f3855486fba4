"""Imputation from the analysis model itself (Bartlett, Seaman, White and Carpenter 2015)."""
