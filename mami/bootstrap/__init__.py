"""The bootstrap: drawing a resample, running a replicate, workers and checkpoints."""
