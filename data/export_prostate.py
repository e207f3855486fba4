"""Write the prostate data from the package `faraway`. Run from the top of the repository."""

from faraway.datasets import prostate

prostate.load().to_csv("mami/datasets/prostate.csv", index=False, lineterminator="\n")
