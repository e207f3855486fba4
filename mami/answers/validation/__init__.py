"""How well a result predicts, and how much of that is overfitting."""
