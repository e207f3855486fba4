"""The words of each answer: its caption, its footnotes and the names of its rows."""
