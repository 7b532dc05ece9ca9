"""The links of a graph file, checked, as an adjacency matrix."""

import numpy as np
from scipy import sparse

from carfit.data.types import Areas
from carfit.errors import InputError
from carfit.neighbours.files.listing import Listing
from carfit.neighbours.files.match import wrong_size
from carfit.neighbours.files.plausible import Places
from carfit.neighbours.matrices import Floats, Mask, Rows, tidy
from carfit.notes import Notes, count, some

_ROUNDING = 1e-6  # by which the weights of a link's two directions may differ
_HEAVIEST = 1e100


def adjacency_of(
    listing: Listing, rows: Rows, areas: Areas, places: Places, notes: Notes
) -> sparse.csr_array:
    """The graph over the areas, given the row of each of `listing.keys`."""
    first, second, entries = listing.locate(rows)
    _check_areas(listing, rows, entries, areas, notes)
    values = np.ones(len(first)) if listing.values is None else listing.values

    def refuse(faulty: Mask, what: str, remedy: str) -> None:
        if faulty.any():
            where = np.flatnonzero(faulty)
            pairs = some((f"{areas.ids[first[k]]} to {areas.ids[second[k]]}" for k in where), 3)
            raise InputError(f"{listing.name} {what}: {pairs}. {remedy}")

    refuse(
        ~((values >= 0) & (values < _HEAVIEST)),
        "has weights that are negative, infinite or missing",
        "Give every link a weight of 0 or more.",
    )
    loop = first == second
    refuse(loop & (values > 0), "links an area to itself", "Remove such self-links.")
    first, second, values = first[~loop], second[~loop], values[~loop]  # libpysal's islands

    n = len(areas)
    keys = first * n + second
    order = np.argsort(keys)
    first, second, values, keys = first[order], second[order], values[order], keys[order]
    refuse(np.diff(keys, prepend=-1) == 0, "has duplicate links", "List each of them once.")

    back = np.searchsorted(keys, second * n + first).clip(max=len(keys) - 1)
    mutual = keys[back] == second * n + first
    if listing.complete or mutual.sum() >= (~mutual).sum():
        refuse(
            ~mutual & (values > 0 if listing.meaning == "weights" else True),
            "is not symmetric, as it has links with no way back",
            "List each link from both of its ends.",
        )
    else:
        refuse(
            mutual & (first < second),
            "is not symmetric, as it lists most links once, but some in both directions",
            "List every link once, or every link from both ends.",
        )
    if not _are_weights(listing, first, second, values, places, notes):
        values = np.ones(len(first))
    refuse(
        mutual & (first < second) & ~np.isclose(values, values[back], rtol=_ROUNDING, atol=0),
        "is not symmetric, as it has links whose two directions differ in weight",
        "Give them one weight; row-standardised weights will not do.",
    )
    one_way = sparse.csr_array((np.where(mutual, values / 2, values), (first, second)), (n, n))
    adjacency = tidy(one_way + one_way.T)
    if not adjacency.nnz:
        raise InputError(f"{listing.name} has no links. List the pairs of neighbours in it.")
    return adjacency


def _check_areas(listing: Listing, rows: Rows, entries: Rows, areas: Areas, notes: Notes) -> None:
    records = np.bincount(entries, minlength=len(areas))
    if listing.complete and (records > 1).any():
        raise InputError(
            f"{listing.name} has duplicate records for {some(areas.labels(records > 1))}. "
            "Keep one for each area."
        )
    absent = np.bincount(entries if listing.complete else rows, minlength=len(areas)) == 0
    names = areas.labels(absent)
    if listing.complete and names:
        raise InputError(
            f"{listing.name} has no record for {count(len(names), 'area')} of {areas.source}: "
            f"{some(names)}. Add each, with a count of 0 if it has no neighbour."
        )
    if listing.size not in (None, len(areas), len(areas) - len(names)):
        raise wrong_size(listing, areas)
    if names and len(rows):
        notes.warn(
            f"{listing.name} does not mention {count(len(names), 'area')}, taken to have no "
            f"neighbour: {some(names)}."
        )


def _are_weights(
    listing: Listing, first: Rows, second: Rows, values: Floats, places: Places, notes: Notes
) -> bool:
    """GeoDa writes distances in a GWT file, and other programs write weights."""
    if listing.meaning is not None or (values == 1).all():
        return listing.meaning == "weights"
    subject = f"The third column of {listing.name}"
    marked = "the third word of its header `{}`, as in `0 " + f"{len(places.xy)} " + "{} ID`"
    as_weights = marked.format("weights", "weights")
    agreement = places.agreement(first, second, values)
    if agreement > 0.9 or np.allclose(values, values[0], rtol=_ROUNDING, atol=0):
        notes.warn(
            f"{subject} is taken as distances, as GeoDa writes them, so every link weighs 1. If "
            f"it holds weights, make {as_weights}."
        )
        return False
    if agreement < 0.5:
        notes.warn(
            f"{subject} is taken as weights, since it does not follow the distances between the "
            f"areas. To ignore it, make {marked.format('distances', 'distances')}."
        )
        return True
    raise InputError(
        f"{subject} is ambiguous: it could be weights, or distances as GeoDa writes them. Make "
        f"{as_weights}, or `distances` to give every link a weight of 1."
    )
