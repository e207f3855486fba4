"""The doors: each checks its call once, then runs the layers below."""
