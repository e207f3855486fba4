"""Speed and coverage studies. Run each with `python -m benchmarks.<name>` from the top of a clone."""
