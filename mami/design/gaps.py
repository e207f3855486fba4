"""The former home of `Coding.matrix_with_missing`."""

from mami.design.coding import Coding

matrix_with_gaps = Coding.matrix_with_missing
