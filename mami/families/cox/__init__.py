"""The proportional hazards model."""
