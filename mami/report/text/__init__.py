"""Words and numbers as readers see them: printouts, names, the methods paragraph and its sources."""
