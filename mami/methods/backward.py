from mami.methods.method import DEFAULT_P_CRIT  # noqa: F401
