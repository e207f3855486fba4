"""Loops over rows, written so that the compiler vectorises them. A matrix `x` is (columns, rows)."""

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.compiled import lean_kernel, ordered_kernel

LARGEST_EXPONENT = 700.0
# log 2 in two parts, so that a multiple of the first is exact.
_LOG2_HIGH = 6.93147180369123816490e-01
_LOG2_LOW = 1.90821492927058770002e-10
_INVERSE_LOG2 = 1.4426950408889634
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
# The layout of a 64-bit float.
_MANTISSA_WIDTH = 52
_MANTISSA_MASK = 0x000FFFFFFFFFFFFF
_EXPONENT_MASK = 0x7FF
_EXPONENT_BIAS = 1023
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_TWO_TO_52 = 0x4330000000000000
_BLOCK = 1024  # rows whose columns stay in the cache together
_LONG_BLOCK = 16_384  # rows of which one column stays there


@ordered_kernel
def exp_into(values: Floats, out: Floats) -> None:
    """exp(v) = 2^power exp(r), to two units in the last place; v is held within +-700. numba's own exp is scalar."""
    for i in range(len(values)):
        value = values[i]
        if value < -LARGEST_EXPONENT:
            value = -LARGEST_EXPONENT
        if value > LARGEST_EXPONENT:
            value = LARGEST_EXPONENT
        shifted = value * _INVERSE_LOG2 + _ROUNDER
        power = shifted - _ROUNDER
        r = value - power * _LOG2_HIGH - power * _LOG2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
        middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
        high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
        exponent = np.float64(shifted).view(np.int64) + _EXPONENT_BIAS
        scale = np.int64(exponent << _MANTISSA_WIDTH).view(np.float64)
        out[i] = (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * scale


@ordered_kernel
def log_into(values: Floats, out: Floats) -> None:
    """log of positive, normal numbers, by the series of 2 atanh((m - 1)/(m + 1)) for the mantissa m."""
    for i in range(len(values)):
        # This move puts the mantissa between sqrt(1/2) and sqrt(2).
        bits = np.float64(values[i]).view(np.int64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
        exponent = bits >> _MANTISSA_WIDTH & _EXPONENT_MASK
        power = np.int64(exponent | _BITS_OF_TWO_TO_52).view(np.float64) - (2.0**52 + _EXPONENT_BIAS)
        mantissa = np.int64((bits & _MANTISSA_MASK) + _BITS_OF_ROOT_HALF).view(np.float64)
        s = (mantissa - 1.0) / (mantissa + 1.0)
        z = s * s
        z2 = z * z
        low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
        high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17) + z2 * (2 / 19))
        out[i] = power * _LOG2_HIGH + (2.0 * s + (s * z * (low + z2 * z2 * high) + power * _LOG2_LOW))


@lean_kernel
def dot(a: Floats, b: Floats) -> float:
    """The sum of a b over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@lean_kernel
def linear_predictor(x: Floats, columns: Ints, coef: Floats, offset: Floats, out: Floats) -> None:
    """out = offset + sum of coef[j] x[columns[j]], four columns a pass. Past the last, it repeats with a factor 0."""
    last = len(columns) - 1
    for low in range(0, len(out), _LONG_BLOCK):
        high = min(low + _LONG_BLOCK, len(out))
        part = out[low:high]
        start = offset[low:high]
        for i in range(len(part)):
            part[i] = start[i]
        for j in range(0, last + 1, 4):
            x0 = x[columns[j], low:high]
            x1 = x[columns[min(j + 1, last)], low:high]
            x2 = x[columns[min(j + 2, last)], low:high]
            x3 = x[columns[min(j + 3, last)], low:high]
            b0 = coef[j]
            b1 = b2 = b3 = 0.0
            if j + 1 <= last:
                b1 = coef[j + 1]
            if j + 2 <= last:
                b2 = coef[j + 2]
            if j + 3 <= last:
                b3 = coef[j + 3]
            for i in range(len(part)):
                part[i] += b0 * x0[i] + b1 * x1[i] + b2 * x2[i] + b3 * x3[i]


@lean_kernel
def project(x: Floats, columns: Ints, values: Floats, out: Floats) -> None:
    """out[j] = x[columns[j]] . values, four columns a pass."""
    last = len(columns) - 1
    for j in range(0, last + 1, 4):
        j1 = min(j + 1, last)
        j2 = min(j + 2, last)
        j3 = min(j + 3, last)
        x0 = x[columns[j]]
        x1 = x[columns[j1]]
        x2 = x[columns[j2]]
        x3 = x[columns[j3]]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(values)):
            s0 += x0[i] * values[i]
            s1 += x1[i] * values[i]
            s2 += x2[i] * values[i]
            s3 += x3[i] * values[i]
        out[j3] = s3
        out[j2] = s2
        out[j1] = s1
        out[j] = s0


@lean_kernel
def clear(matrix: Floats, size: int) -> None:
    """Set the leading block to 0."""
    for a in range(size):
        for b in range(size):
            matrix[a, b] = 0.0


@lean_kernel
def copy_block(matrix: Floats, size: int, out: Floats) -> None:
    """Copy the leading block."""
    for a in range(size):
        for b in range(size):
            out[a, b] = matrix[a, b]


@lean_kernel
def add_cross_products(x: Floats, columns: Ints, weights: Floats, out: Floats) -> None:
    """out[a, b] += sum of weights x[columns[a]] x[columns[b]], in tiles of two by four. `out` is symmetric."""
    last = len(columns) - 1
    for low in range(0, len(weights), _BLOCK):
        high = min(low + _BLOCK, len(weights))
        w = weights[low:high]
        for a in range(0, last + 1, 2):
            u0 = x[columns[a], low:high]
            u1 = x[columns[min(a + 1, last)], low:high]
            for b in range(0, a + 1, 4):
                x0 = x[columns[b], low:high]
                x1 = x[columns[min(b + 1, last)], low:high]
                x2 = x[columns[min(b + 2, last)], low:high]
                x3 = x[columns[min(b + 3, last)], low:high]
                s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
                for i in range(len(w)):
                    s = w[i] * u0[i]
                    t = w[i] * u1[i]
                    s0 += s * x0[i]
                    s1 += s * x1[i]
                    s2 += s * x2[i]
                    s3 += s * x3[i]
                    t0 += t * x0[i]
                    t1 += t * x1[i]
                    t2 += t * x2[i]
                    t3 += t * x3[i]
                sums = (s0, s1, s2, s3, t0, t1, t2, t3)
                for cell in range(8):
                    row = a + cell // 4
                    column = b + cell % 4
                    if column <= row <= last:
                        out[row, column] += sums[cell]
    for a in range(last + 1):
        for b in range(a):
            out[b, a] = out[a, b]


@ordered_kernel
def running_products(a: Floats, b: Floats, out: Floats) -> None:
    """The cumulative sum of a b. Four are added to the total at once, which shortens the chain of additions."""
    total = 0.0
    for block in range(len(a) // 4):
        i = 4 * block
        first = a[i] * b[i]
        second = first + a[i + 1] * b[i + 1]
        third = second + a[i + 2] * b[i + 2]
        fourth = third + a[i + 3] * b[i + 3]
        out[i] = total + first
        out[i + 1] = total + second
        out[i + 2] = total + third
        total += fourth
        out[i + 3] = total
    for i in range(len(a) // 4 * 4, len(a)):
        total += a[i] * b[i]
        out[i] = total
