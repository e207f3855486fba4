"""Imputers: Amelia, mice, and the caller's own."""
