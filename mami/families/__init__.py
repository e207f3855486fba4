"""One module or folder a family of models, and their registry."""
