"""Files to areas with ids, joined tables, a response and a design matrix."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from carfit.data.areas import load_areas, read_areas
    from carfit.data.columns import find_column
    from carfit.data.design import build_design
    from carfit.data.join import join_key, join_table, match_rows
    from carfit.data.numbers import to_numbers
    from carfit.data.table import Table, read_table

__all__ = [
    "Table",
    "build_design",
    "find_column",
    "join_key",
    "join_table",
    "load_areas",
    "match_rows",
    "read_areas",
    "read_table",
    "to_numbers",
]

_MODULES = ("columns", "numbers", "table", "join", "design", "areas")


def __getattr__(name: str) -> Any:
    """Import on first use, so that importing a type does not load the readers."""
    if name in __all__:
        for module in _MODULES:
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
