"""Import libpysal without the libraries that its contiguity never calls.

It loads scikit-learn, scipy.stats and a download client as it starts, which takes longer than
fitting every US county. Here it is handed stand-ins, which load the real thing on first use.
"""

import sys
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

_DEFERRED = ("sklearn", "sklearn.metrics", "scipy.stats", "scipy.optimize", "requests", "bs4")


class _Later(ModuleType):
    """A module, or a name in one, that is imported when it is called or looked into."""

    def __init__(self, module: str, member: str | None = None) -> None:
        super().__init__(module)
        self._member = member

    def _real(self) -> Any:
        module = __import__(self.__name__, fromlist=[self._member or "__name__"])
        return getattr(module, self._member) if self._member else module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:  # libpysal is still importing names
            return _Later(self.__name__, name)
        return getattr(self._real(), name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._real()(*arguments, **keywords)


@cache
def graph_class() -> Any:
    """`libpysal.graph.Graph`."""
    if "libpysal" not in sys.modules:
        stand_ins = {name: _Later(name) for name in _DEFERRED if name not in sys.modules}
        sys.modules.update(stand_ins)
        try:
            import_module("libpysal")
        except Exception:  # a release that needs one of them at once starts again, as usual
            for name in [name for name in sys.modules if name.partition(".")[0] == "libpysal"]:
                del sys.modules[name]
        finally:
            for name in stand_ins:
                sys.modules.pop(name, None)
    return import_module("libpysal.graph").Graph
