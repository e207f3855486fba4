"""One module for each question put to a result."""
