"""An order of elimination that keeps the factor sparse.

This is the approximate minimum degree method of Amestoy, Davis and Duff (1996). A node starts
as a variable. Eliminating it makes it an element: the list of the variables that it joins into a
clique. Variables with the same neighbours merge into one of greater weight.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from carfit.inference.cholesky.blas import at
from carfit.inference.cholesky.compiler import Kernel, subroutine

Indices = NDArray[np.int64]

_FIELDS = (
    "start",  # of its list: in `links` for a variable, in `pool` for an element
    "length",
    "elements",  # how many of a variable's list, at its head, are elements
    "weight",  # negative while in the new element; 0 if it is no longer a variable
    "degree",  # of a variable, a bound; of an element, its variables' weight, or 0 once absorbed
    "next",  # these two link the variables of one degree in a ring
    "previous",
    "stamp",  # the last pivot for which `outside` was set
    "outside",  # the weight of an element's variables that are not in the new element
    "hash",
)
_NODE = np.dtype([(name, np.int32) for name in _FIELDS], align=True)
_HASHES = 2**14
_CHUNK_COST = 2_000_000  # list entries that a call reads before Python can hear Ctrl-C again


def fill_reducing_order(matrix: sparse.csr_array, most_entries: int) -> Indices:
    """Rows in order of elimination. Gives up on the rest once the factor has `most_entries`."""
    n = matrix.shape[0]
    degree = np.diff(matrix.indptr) - 1
    ordinary = degree <= max(16, 10 * np.sqrt(n))  # hubs would slow every step; they go last
    nodes = np.zeros(2 * n + 1, _NODE)  # the variables, then the head of each degree's ring
    nodes["next"] = nodes["previous"] = np.arange(len(nodes))
    nodes["stamp"] = -1
    nodes["start"][:n] = matrix.indptr[:-1]
    nodes["length"][:n] = degree + 1
    nodes["degree"][:n] = degree
    nodes["weight"][:n] = ordinary
    links, pool = matrix.indices.astype(np.int32), np.empty(matrix.nnz + n, np.int32)
    leader, step = np.arange(n, dtype=np.int64), np.full(n, n, np.int64)
    scratch = np.full(_HASHES, -1, np.int64), np.zeros(n, np.int64)

    left, used, entries = int(ordinary.sum()), 0, 0
    while left and entries <= most_entries:
        if used + n > len(pool):
            pool = np.concatenate([pool, np.empty_like(pool)])
        arrays = nodes, links, pool, leader, step, *scratch
        left, used, added = _eliminate(*arrays, left, used, _CHUNK_COST, not entries)
        entries += added
    while not np.array_equal(leader, higher := leader[leader]):
        leader = higher
    return np.argsort(step[leader], kind="stable")


@Kernel
def _eliminate(
    nodes: NDArray[Any],
    variable_lists: NDArray[np.int32],
    pool: NDArray[np.int32],
    leader: Indices,
    step: Indices,
    buckets: Indices,
    seen: Indices,
    left: int,
    used: int,
    budget: int,
    first_call: bool,
) -> tuple[int, int, int]:
    """Take some pivots. Returns the weight `left`, the length of pool `used`, and the new fill."""
    links, n = at(variable_lists, 0), len(step)
    if first_call:
        for v in range(n):
            if nodes[v].weight:
                _enlist(nodes, v, n + nodes[v].degree)
    least = cost = entries = 0
    while left and cost < budget and used + n <= len(pool):
        while nodes[n + least].next == n + least:
            least += 1
        p = nodes[n + least].next
        pivot, members = nodes[p], at(pool, used)
        step[p] = n - left
        before = left
        left -= pivot.weight
        count = _gather(nodes, links, at(pool, 0), p, members)
        cost += _measure_elements(nodes, links, p, members, count)
        left -= _prune(nodes, links, p, members, count, at(leader, 0), at(buckets, 0))
        _merge_twins(nodes, links, members, count, at(leader, 0), at(buckets, 0), at(seen, 0))

        pivot.start, pivot.length, pivot.degree = used, 0, 0
        for k in range(count):
            node = nodes[members[k]]
            if node.weight:
                node.weight = -node.weight
                members[pivot.length] = members[k]
                pivot.length += 1
                pivot.degree += node.weight
        for k in range(pivot.length):
            node = nodes[members[k]]
            bound = node.degree + pivot.degree
            node.degree = (bound if bound < left else left) - node.weight
            _enlist(nodes, members[k], n + node.degree)
            if node.degree < least:
                least = node.degree
        used += pivot.length
        entries += (before - left) * (pivot.degree + 1)
    return left, used, entries


@subroutine
def _enlist(nodes: Any, v: int, head: int) -> None:
    nodes[v].next, nodes[v].previous = nodes[head].next, head
    nodes[nodes[head].next].previous = v
    nodes[head].next = v


@subroutine
def _gather(nodes: Any, links: Any, pool: Any, p: int, members: Any) -> int:
    """List and count the pivot's variables, taking them from their rings. Absorb its elements."""
    pivot, count = nodes[p], 0
    nodes[pivot.previous].next, nodes[pivot.next].previous = pivot.next, pivot.previous
    pivot.weight = 0
    for k in range(pivot.elements + 1):
        if k < pivot.elements:
            element = nodes[links[pivot.start + k]]
            element.degree = 0
            source, start, stop = pool, element.start, element.start + element.length
        else:
            source, start, stop = links, pivot.start + k, pivot.start + pivot.length
        for place in range(start, stop):
            node = nodes[source[place]]
            if node.weight > 0:
                node.weight = -node.weight
                nodes[node.previous].next, nodes[node.next].previous = node.next, node.previous
                members[count] = source[place]
                count += 1
    return count


@subroutine
def _measure_elements(nodes: Any, links: Any, p: int, members: Any, count: int) -> int:
    """Set `outside` for each element that meets the new one. Returns the members' total length."""
    cost = 1
    for k in range(count):
        node = nodes[members[k]]
        cost += node.length
        for place in range(node.start, node.start + node.elements):
            element = nodes[links[place]]
            if element.stamp != p:
                element.stamp, element.outside = p, element.degree
            element.outside += node.weight
    return cost


@subroutine
def _prune(
    nodes: Any, links: Any, p: int, members: Any, count: int, leader: Any, buckets: Any
) -> int:
    """In the members' lists, put the new element for all that it covers, and hash the lists.

    A member with nothing else is eliminated along with the pivot. Returns the weight of those.
    """
    gone = 0
    for k in range(count):
        node = nodes[members[k]]
        end, degree, total = node.start, 0, 0
        for place in range(node.start, node.start + node.elements):
            element = nodes[links[place]]
            if element.outside > 0 and element.degree:
                degree += element.outside
                total += links[place]
                links[end] = links[place]
                end += 1
            else:
                element.degree = 0
        variables = end
        for place in range(node.start + node.elements, node.start + node.length):
            if nodes[links[place]].weight > 0:
                degree += nodes[links[place]].weight
                total += links[place]
                links[end] = links[place]
                end += 1
        if not degree:
            gone -= node.weight
            node.weight, leader[members[k]] = 0, p
            continue
        # There is room, as the pivot or one of its elements has just left the list.
        links[end] = links[variables]
        links[variables] = links[node.start]
        links[node.start] = p
        node.elements, node.length = variables + 1 - node.start, end + 1 - node.start
        if degree < node.degree:
            node.degree = degree
        node.hash = total % _HASHES
        node.next, buckets[node.hash] = buckets[node.hash], members[k]
    return gone


@subroutine
def _merge_twins(
    nodes: Any, links: Any, members: Any, count: int, leader: Any, buckets: Any, seen: Any
) -> None:
    """Merge members that have the same list, and empty the buckets."""
    for k in range(count):
        if not nodes[members[k]].weight:
            continue
        v = buckets[nodes[members[k]].hash]
        buckets[nodes[members[k]].hash] = -1
        while v >= 0:
            node = nodes[v]
            other = node.next if node.weight else -1
            tag = (links[node.start] + 1) * 2**31 + v  # unique to this pivot and variable
            if other >= 0:
                for place in range(node.start, node.start + node.length):
                    seen[links[place]] = tag
            while other >= 0:
                twin = nodes[other]
                if twin.weight and twin.length == node.length:
                    place, end = twin.start, twin.start + twin.length
                    while place < end and seen[links[place]] == tag:
                        place += 1
                    if place == end:
                        node.weight += twin.weight
                        twin.weight, leader[other] = 0, v
                other = twin.next
            v = node.next
