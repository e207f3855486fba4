"""The public functions and classes. Each checks its call once, and hands it down."""
