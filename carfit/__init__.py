"""Exact Bayesian CAR and ICAR models for data on areas.

>>> import carfit
>>> result = carfit.fit("counties.shp", prior="reference")
>>> result.parameters
>>> result.save("out")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from carfit.errors import CarfitError as CarfitError
from carfit.errors import CarfitWarning as CarfitWarning
from carfit.errors import InputError as InputError

if TYPE_CHECKING:
    from carfit.api.batch import batch as batch
    from carfit.api.compare import compare as compare
    from carfit.api.fit import fit as fit
    from carfit.api.neighbours import neighbour_graph as neighbour_graph
    from carfit.api.select import select as select
    from carfit.api.simulate import simulate as simulate
    from carfit.api.study import study as study

__version__ = "0.1.0"

# Each function with its module in carfit.api. They load on first use, so `carfit --help` is quick.
_FUNCTIONS = {
    "fit": "fit",
    "batch": "batch",
    "neighbour_graph": "neighbours",
    "compare": "compare",
    "select": "select",
    "simulate": "simulate",
    "study": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _FUNCTIONS:
        raise AttributeError(f"module 'carfit' has no attribute {name!r}")
    return getattr(import_module(f"carfit.api.{_FUNCTIONS[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_FUNCTIONS])
