"""The records of finished analyses, their frames, and saving."""
