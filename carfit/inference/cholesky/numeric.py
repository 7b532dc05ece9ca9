"""Multifrontal factorisation, triangular solves and the Takahashi recursion.

Each kernel does the supernodes from `start` up to `stop`, so that Python gets its turn between
calls. Only lower triangles are used. Small fronts take plain loops, and large ones BLAS.
"""

import math

import numpy as np
from numpy.typing import NDArray

from carfit.inference.cholesky.blas import (
    L,
    N,
    R,
    T,
    at,
    dgemm,
    dpotrf,
    dpotri,
    dsymm,
    dsyrk,
    dtrsm,
)
from carfit.inference.cholesky.compiler import Kernel
from carfit.inference.cholesky.ordering import Indices
from carfit.inference.cholesky.symbolic import Fronts

Floats = NDArray[np.float64]

# BLAS pays from about this many multiplications.
_BLAS_FACTOR = 4000
_BLAS_SOLVE = 1000
_BLAS_INVERSE = 4000


@Kernel
def factorise(
    fronts: Fronts,
    values: Floats,
    factor: Floats,
    pivots: Floats,
    work: Floats,
    info: Indices,
    start: int,
    stop: int,
) -> bool:
    """Fill in `factor` and its diagonal, `pivots`. False if a pivot is not positive."""
    first, below, entries = at(fronts.first, 0), at(fronts.below, 0), at(fronts.entries, 0)
    source, place = at(fronts.source, 0), at(fronts.place, 0)
    for s in range(start, stop):
        width, height = first[s + 1] - first[s], below[s + 1] - below[s]
        size = width + height
        p, u = fronts.panel[s], fronts.update[s]
        panel, update = at(factor, p), at(work, u)

        for i in range(size * width):
            panel[i] = 0.0
        for i in range(height * height):
            update[i] = 0.0
        for j in range(width):
            for entry in range(entries[first[s] + j], entries[first[s] + j + 1]):
                panel[j * size + place[entry]] = values[source[entry]]
        c = fronts.child[s]
        while c >= 0:
            count, relative = below[c + 1] - below[c], at(fronts.relative, below[c])
            for j in range(count):
                k, given = relative[j], at(work, fronts.update[c] + j * count)
                if k < width:
                    column = at(factor, p + k * size)
                else:
                    column = at(work, u + (k - width) * height - width)
                for i in range(j, count):
                    column[relative[i]] += given[i]
            c = fronts.sibling[c]

        if width * size * size >= _BLAS_FACTOR:
            dpotrf((L, width, panel, size, at(info, 0)))
            if info[0]:
                return False
            if height:
                lower = at(factor, p + width)
                dtrsm((R, L, T, N, height, width, 1.0, panel, size, lower, size))
                dsyrk((L, N, height, width, -1.0, lower, size, 1.0, update, height))
        else:
            for j in range(width):
                done = at(factor, p + j * size)
                if not done[j] > 0.0:
                    return False
                done[j] = math.sqrt(done[j])
                scale = 1.0 / done[j]
                for i in range(j + 1, size):
                    done[i] *= scale
                for k in range(j + 1, size):
                    if k < width:
                        column = at(factor, p + k * size)
                    else:
                        column = at(work, u + (k - width) * height - width)
                    weight = done[k]
                    for i in range(k, size):
                        column[i] -= weight * done[i]
        for j in range(width):
            pivots[first[s] + j] = panel[j * size + j]
    return True


@Kernel
def forward(
    fronts: Fronts, factor: Floats, x: Floats, k: int, work: Floats, start: int, stop: int
) -> None:
    """Replace x, which is n x k by rows, with L^-1 x."""
    first, below, passed = at(fronts.first, 0), at(fronts.below, 0), at(work, 0)
    for s in range(start, stop):
        width, height = first[s + 1] - first[s], below[s + 1] - below[s]
        size, p = width + height, fronts.panel[s]
        own, rows = at(x, first[s] * k), at(fronts.rows, below[s])
        if width * size * k >= _BLAS_SOLVE:
            panel, lower = at(factor, p), at(factor, p + width)
            dtrsm((R, L, T, N, k, width, 1.0, panel, size, own, k))
            dgemm((N, T, k, height, width, 1.0, own, k, lower, size, 0.0, passed, k))
            for i in range(height):
                row = at(x, rows[i] * k)
                for r in range(k):
                    row[r] -= passed[i * k + r]
            continue
        for r in range(k):
            for i in range(size):
                passed[i] = 0.0
            for j in range(width):
                column = at(factor, p + j * size)
                solved = (own[j * k + r] - passed[j]) / column[j]
                own[j * k + r] = solved
                for i in range(j + 1, size):
                    passed[i] += solved * column[i]
            side = at(x, r)
            for i in range(height):
                side[rows[i] * k] -= passed[width + i]


@Kernel
def backward(
    fronts: Fronts, factor: Floats, x: Floats, k: int, work: Floats, start: int, stop: int
) -> None:
    """Replace x, which is n x k by rows, with L^-T x. Runs from the last supernode down."""
    first, below, known = at(fronts.first, 0), at(fronts.below, 0), at(work, 0)
    for s in range(stop - 1, start - 1, -1):
        width, height = first[s + 1] - first[s], below[s + 1] - below[s]
        size, p = width + height, fronts.panel[s]
        own, rows = at(x, first[s] * k), at(fronts.rows, below[s])
        if width * size * k >= _BLAS_SOLVE:
            for i in range(height):
                row = at(x, rows[i] * k)
                for r in range(k):
                    known[i * k + r] = row[r]
            panel, lower = at(factor, p), at(factor, p + width)
            dgemm((N, N, k, width, height, -1.0, known, k, lower, size, 1.0, own, k))
            dtrsm((R, L, N, N, k, width, 1.0, panel, size, own, k))
            continue
        for r in range(k):
            side = at(x, r)
            for i in range(height):
                known[width + i] = side[rows[i] * k]
            for j in range(width - 1, -1, -1):
                column = at(factor, p + j * size)
                total = own[j * k + r]
                for i in range(j + 1, size):
                    total -= column[i] * known[i]
                known[j] = own[j * k + r] = total / column[j]


@Kernel
def invert(
    fronts: Fronts,
    factor: Floats,
    values: Floats,
    work: Floats,
    front: Floats,
    ratio: Floats,
    info: Indices,
    start: int,
    stop: int,
) -> None:
    """Put the inverse Z in `values`, at the lower triangle. Runs from the last supernode down.

    This is the factorisation in reverse: a supernode finds Z22 where its update was, computes
    its panel of Z in `front`, and leaves each child the part that the child needs. With
    Y = L21 L11^-1, the panel is Z21 = -Z22 Y and Z11 = (L11 L11')^-1 - Y' Z21.
    """
    first, below, entries = at(fronts.first, 0), at(fronts.below, 0), at(fronts.entries, 0)
    source, place = at(fronts.source, 0), at(fronts.place, 0)
    z11, y = at(front, 0), at(ratio, 0)
    for s in range(stop - 1, start - 1, -1):
        width, height = first[s + 1] - first[s], below[s + 1] - below[s]
        size = width + height
        p, u = fronts.panel[s], fronts.update[s]

        if width * size * size >= _BLAS_INVERSE:
            panel, z21, z22 = at(factor, p), at(front, width), at(work, u)
            for j in range(width):
                for i in range(width):
                    z11[j * size + i] = panel[j * size + i]
                for i in range(height):
                    y[j * height + i] = panel[j * size + width + i]
            dpotri((L, width, z11, size, at(info, 0)))
            if height:
                dtrsm((R, L, N, N, height, width, 1.0, panel, size, y, height))
                dsymm((L, L, height, width, -1.0, z22, height, y, height, 0.0, z21, size))
                dgemm((T, N, width, width, height, -1.0, y, height, z21, size, 1.0, z11, size))
        else:
            for j in range(width - 1, -1, -1):
                given, new = at(factor, p + j * size), at(front, j * size)
                scale = 1.0 / given[j]
                for i in range(j + 1, size):
                    y[i] = given[i] * scale
                    new[i] = 0.0
                diagonal = scale * scale
                for k in range(j + 1, size):
                    if k < width:
                        column = at(front, k * size)
                    else:
                        column = at(work, u + (k - width) * height - width)
                    weight = y[k]
                    total = column[k] * weight
                    for i in range(k + 1, size):
                        total += column[i] * y[i]
                        new[i] -= column[i] * weight
                    new[k] -= total
                    diagonal -= weight * new[k]
                new[j] = diagonal

        for j in range(width):
            for entry in range(entries[first[s] + j], entries[first[s] + j + 1]):
                values[source[entry]] = z11[j * size + place[entry]]
        c = fronts.child[s]
        while c >= 0:
            count, relative = below[c + 1] - below[c], at(fronts.relative, below[c])
            for j in range(count):
                k, wanted = relative[j], at(work, fronts.update[c] + j * count)
                if k < width:
                    column = at(front, k * size)
                else:
                    column = at(work, u + (k - width) * height - width)
                for i in range(j, count):
                    wanted[i] = column[relative[i]]
            c = fronts.sibling[c]
