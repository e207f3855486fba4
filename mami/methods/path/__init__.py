"""The elastic net's path of solutions, as R's glmnet defines it, and its cross-validation."""
