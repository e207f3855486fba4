from mami.methods.pooled_tests import BY_LIKELIHOOD_RATIO, PooledModel  # noqa: F401
