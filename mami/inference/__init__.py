"""Rubin's rules, the bootstrap and tail-area intervals."""
