"""report.html: one self-contained page per result. `page.render_page` makes others in its style."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from carfit.output.report.write import (
        write_compare_report,
        write_fit_report,
        write_select_report,
    )

__all__ = ["write_compare_report", "write_fit_report", "write_select_report"]


def __getattr__(name: str) -> Any:
    """Import the writers, and matplotlib with them, only when one is asked for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from carfit.output.report import write

    return getattr(write, name)
