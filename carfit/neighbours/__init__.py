"""Polygons or a graph file -> one sparse symmetric graph."""

from carfit.neighbours.build import build_neighbours, settle
from carfit.neighbours.contacts import Contacts, find_contacts
from carfit.neighbours.matrices import lattice

__all__ = ["Contacts", "build_neighbours", "find_contacts", "lattice", "settle"]
