"""The structure of a Cholesky factor, from the structure of the matrix alone.

Adjacent columns of the factor that share their rows form a supernode. Its dense front is stored
in two parts, both by columns: the panel (`size` x `width`), which is the supernode's part of the
factor, and the update (`size - width` square), which it hands on to its parent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from carfit.errors import LimitError
from carfit.inference.cholesky.compiler import Kernel
from carfit.inference.cholesky.ordering import Indices, fill_reducing_order

MAX_BYTES = 4 * 2**30

# A few stored zeros buy wider supernodes: this many in any one, or this share of its panel.
_FREE_ZEROS = 24
_ZERO_SHARE = 0.08


class Fronts(NamedTuple):
    """Supernodes, children before parents. Rows and columns count in order of elimination."""

    first: Indices  # (s + 1,) first column
    panel: Indices  # (s + 1,) where the panel starts in the factor
    update: Indices  # (s,) where the update starts in the workspace
    child: Indices  # (s,) one child, or -1
    sibling: Indices  # (s,) the parent's next child, or -1
    below: Indices  # (s + 1,) where the supernode starts in the next two
    rows: NDArray[np.int32]  # the rows below its own columns, ascending
    relative: NDArray[np.int32]  # their positions in the parent's front
    entries: Indices  # (n + 1,) where a column of the matrix's lower triangle starts in these two
    source: NDArray[np.int32]  # an entry's position in the matrix's data
    place: NDArray[np.int32]  # its row in the front


def analyse(matrix: sparse.csr_array) -> tuple[Indices, Fronts, int]:
    """An order of elimination, its supernodes, and the length of their workspace."""
    order = fill_reducing_order(matrix, MAX_BYTES // 8)
    n = len(order)
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    parent, size, post = _filled(n, -1), _filled(n, 1), _filled(n, 0)
    _elimination_tree(indptr, _inverse(order)[indices], order, parent, size, post, _filled(n, -1))
    back = _inverse(post)
    order, parent = order[back], np.where(parent < 0, -1, post[parent])[back]
    counts, leftmost = _filled(n, 0), np.arange(n) - size[back] + 1
    scratch = _filled(n, -1), _filled(n, -1), np.arange(n)
    _column_counts(indptr, _inverse(order)[indices], order, parent, leftmost, counts, *scratch)
    top = np.arange(n)
    _amalgamate(parent, counts, top, _filled(n, 1), counts.copy())

    tops = np.flatnonzero(top == np.arange(n))
    supernode = (np.cumsum(top == np.arange(n)) - 1)[top]
    width, height = np.bincount(supernode), counts[tops] - 1
    above = np.where(parent[tops] < 0, -1, supernode[parent[tops]])
    grouped = np.argsort(supernode, kind="stable")
    order, supernode = order[grouped], supernode[grouped]

    s = len(tops)
    child, sibling, update = _filled(s, -1), _filled(s, -1), _filled(s, 0)
    workspace = _stack_updates(above, height, child, sibling, update, _filled(s, 0))
    panel, below = _starts(width * (width + height)), _starts(height)
    _check_size(n, 8 * (int(panel[-1]) + workspace))

    rank = _inverse(order)
    columns = rank[indices]
    entries = _starts(np.bincount(columns[columns <= np.repeat(rank, np.diff(indptr))]))
    rows, relative = np.empty((2, below[-1]), np.int32)
    source, place = np.empty((2, entries[-1]), np.int32)
    fronts = Fronts(
        _starts(width), panel, update, child, sibling, below, rows, relative, entries, source, place
    )
    cursors = below[:-1].copy(), entries[:-1].copy(), _filled(s, -1), _filled(s, 0)
    _list_rows(indptr, columns, order, supernode, above, fronts, *cursors)
    return order, fronts, workspace


def _check_size(n: int, needed: int) -> None:
    if needed > MAX_BYTES:
        raise LimitError(
            f"Factorising the graph of these {n:,} areas would take more than the limit of "
            f"{MAX_BYTES / 2**30:.0f} GB. Use a graph with fewer links between distant areas, a "
            "lower --order, or a part of the map."
        )


def _filled(length: int, value: int) -> Indices:
    return np.full(length, value, np.int64)


def _starts(lengths: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(lengths)])


def _inverse(permutation: Indices) -> Indices:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


@Kernel
def _elimination_tree(
    indptr: Indices,
    columns: Indices,
    order: Indices,
    parent: Indices,
    size: Indices,
    post: Indices,
    ancestor: Indices,
) -> None:
    """Find each column's `parent` (Liu's algorithm), subtree `size` and place in a postorder."""
    n = len(order)
    for i in range(n):
        for entry in range(indptr[order[i]], indptr[order[i] + 1]):
            j = columns[entry]
            while j < i:
                onward = ancestor[j]
                ancestor[j] = i
                if onward < 0:
                    parent[j] = i
                    size[i] += size[j]
                    break
                j = onward
    # From the roots down, each subtree takes the end of what is left of its parent's range.
    left, left_for_roots = ancestor, n
    for j in range(n - 1, -1, -1):
        if parent[j] < 0:
            post[j] = left_for_roots - 1
            left_for_roots -= size[j]
        else:
            post[j] = left[parent[j]] - 1
            left[parent[j]] -= size[j]
        left[j] = post[j]


@Kernel
def _column_counts(
    indptr: Indices,
    columns: Indices,
    order: Indices,
    parent: Indices,
    leftmost: Indices,
    counts: Indices,
    last_seen: Indices,
    last_leaf: Indices,
    ancestor: Indices,
) -> None:
    """Count the entries in each column of the factor, given a tree in postorder.

    A row of the factor is a subtree. Put +1 on its leaves, and -1 where successive leaves meet
    and above its root: the sum over a column's descendants is then 1 just if it is in the row.
    """
    n = len(order)
    for j in range(n):
        for entry in range(indptr[order[j]], indptr[order[j] + 1]):
            i = columns[entry]
            if i < j:
                continue
            if last_seen[i] < leftmost[j]:
                counts[j] += 1
                meeting = last_leaf[i]
                if meeting >= 0:
                    while ancestor[meeting] != meeting:
                        ancestor[meeting] = ancestor[ancestor[meeting]]
                        meeting = ancestor[meeting]
                    counts[meeting] -= 1
                last_leaf[i] = j
            last_seen[i] = j
        if parent[j] >= 0:
            ancestor[j] = parent[j]
            counts[parent[j]] += counts[j] - 1


@Kernel
def _amalgamate(
    parent: Indices, counts: Indices, top: Indices, width: Indices, nonzeros: Indices
) -> None:
    """Join columns to their parents where that stores few zeros; `top` is each group's last."""
    n = len(parent)
    for j in range(n):
        p = parent[j]
        if p >= 0:
            joined = width[j] + width[p]
            stored = joined * (joined + 1) // 2 + joined * (counts[p] - 1)
            zeros = stored - nonzeros[j] - nonzeros[p]
            if zeros <= _FREE_ZEROS or zeros <= _ZERO_SHARE * stored:
                top[j] = p
                width[p] = joined
                nonzeros[p] += nonzeros[j]
    for j in range(n - 1, -1, -1):
        top[j] = top[top[j]]


@Kernel
def _stack_updates(
    parent: Indices,
    height: Indices,
    child: Indices,
    sibling: Indices,
    update: Indices,
    side: Indices,
) -> int:
    """Link children, place the updates in a workspace, and return its length.

    Generations alternate between two stacks that grow towards each other, so an update is built
    where it will stay while those of the children are still read.
    """
    count = len(parent)
    for s in range(count - 1, -1, -1):
        if parent[s] >= 0:
            side[s] = 1 - side[parent[s]]
            sibling[s] = child[parent[s]]
            child[parent[s]] = s
    low = high = peak = 0
    for s in range(count):
        freed = 0
        c = child[s]
        while c >= 0:
            freed += height[c] * height[c]
            c = sibling[c]
        if side[s]:
            high += height[s] * height[s]
            update[s] = -high
            low -= freed
        else:
            update[s] = low
            low += height[s] * height[s]
            high -= freed
        if low + high + freed > peak:
            peak = low + high + freed
    for s in range(count):
        update[s] += side[s] * peak
    return peak


@Kernel
def _list_rows(
    indptr: Indices,
    columns: Indices,
    order: Indices,
    supernode: Indices,
    parent: Indices,
    fronts: Fronts,
    next_row: Indices,
    next_entry: Indices,
    last_row: Indices,
    position: Indices,
) -> None:
    """Fill in `rows`, `relative`, `source` and `place`, by walking up the tree from each entry."""
    first, below = fronts.first, fronts.below
    for i in range(len(order)):
        last_row[supernode[i]] = i
        position[supernode[i]] = i - first[supernode[i]]
        for entry in range(indptr[order[i]], indptr[order[i] + 1]):
            j = columns[entry]
            if j > i:
                continue
            s, waiting = supernode[j], -1
            while True:
                is_new = last_row[s] != i
                if is_new:
                    last_row[s] = i
                    position[s] = first[s + 1] - first[s] + next_row[s] - below[s]
                if waiting >= 0:
                    fronts.relative[waiting] = position[s]
                if not is_new:
                    break
                waiting = next_row[s]
                fronts.rows[waiting] = i
                next_row[s] += 1
                s = parent[s]
            fronts.source[next_entry[j]] = entry
            fronts.place[next_entry[j]] = position[supernode[j]]
            next_entry[j] += 1
