"""What the families with a random effect share."""
