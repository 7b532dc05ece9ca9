"""The flags that commands share, each defined once, and the groups that they come in.

A flag's name is its field of `Options`, if it has one. A flag that is not given is None, so that
`Options` alone holds the defaults.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from carfit import options
from carfit.options import Options

Format = Literal["table", "csv", "json"]
File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="The map: a shapefile, zip, GeoPackage, GeoJSON or other polygon file. "
        "With --graph, a table will do.",
        show_default=False,
    ),
]


@dataclass(frozen=True)
class Flag:
    """A flag: the type of its value, the word for that in --help, and its short form."""

    kind: Any
    metavar: str | None
    help: str
    short: str | None = None
    complete: Callable[[], list[str]] | None = None


def prior_names() -> list[str]:
    """What the shell offers after --prior."""
    return ["reference", "carbayes", "nb", "independence-jeffreys", "jeffreys-rule", "uniform"]


PRIORS = (
    "For icar: reference, carbayes, nb or gamma:a1,b1,a2,b2. "
    "For car: independence-jeffreys, jeffreys-rule, uniform or reference."
)

_PANELS: dict[str, dict[str, Flag]] = {
    "Response and covariates": {
        "response": Flag(str, "COL", "A continuous response.", "-y"),
        "transform": Flag(options.Transform, "NAME", "Of -y: none, log, sqrt or fourth-root."),
        "observed": Flag(str, "COL", "Counts. The response is their log SMR."),
        "expected": Flag(str, "COL", "Expected counts, for --observed."),
        "population": Flag(str, "COL", "Populations at risk, in place of --expected."),
        "zeros": Flag(
            options.Zeros, "HOW", "Zero counts: correct (add 0.5 everywhere), missing or error."
        ),
        "missing": Flag(
            options.Missing, "HOW", "Areas without a response: predict them, or drop them."
        ),
        "covariates": Flag(list[str], "COL", "A covariate; repeat it. Text becomes dummies.", "-x"),
        "formula": Flag(str, "TEXT", 'In place of -y and -x: "y ~ a + log(b) + C(c)".'),
        "precision": Flag(str, "COL", "Relative precisions of the responses, such as populations."),
    },
    "Reading": {
        "id": Flag(
            str, "COL", "The areas' identifier. Default: an evident one, or the row number."
        ),
        "layer": Flag(str, "NAME", "The layer, in a file that has several."),
        "encoding": Flag(str, "NAME", "The text encoding, such as cp1252. Default: detected."),
        "data": Flag(str, "TABLE", "Values from a CSV, TSV or xlsx table; - is stdin."),
        "join": Flag(str, "COL", "The key that the map and --data share, or MAPCOL=TABLECOL."),
        "sheet": Flag(str, "NAME", "The sheet, in a workbook that has several."),
    },
    "Neighbours": {
        "contiguity": Flag(
            options.Contiguity, "RULE", "Areas that share a point (queen) or a border (rook)."
        ),
        "order": Flag(int, "K", "Count areas up to K steps apart as neighbours."),
        "snap": Flag(float, "DIST", "Bridge gaps up to this wide; metres if the CRS is known."),
        "graph": Flag(str, "FILE", "Neighbours from a GAL, GWT, edge-list CSV or INLA file."),
        "islands": Flag(
            options.Islands,
            "HOW",
            "A map in pieces: connect, keep, drop or error. Default: connect; keep with --graph.",
        ),
    },
    "Model": {
        "model": Flag(options.Model, "NAME", "icar (gives cluster flags) or car (proper CAR)."),
        "car_form": Flag(options.CarForm, "NAME", "homogeneous, weighted or autocorrelation."),
        "prior": Flag(str, "NAME", f"{PRIORS} Default: the first.", complete=prior_names),
        "level": Flag(float, "P", "The level of the intervals."),
        "threshold": Flag(float, "P", "The probability needed for a cluster flag."),
    },
    "Computation": {
        "method": Flag(options.Method, "NAME", "exact (quadrature), mcmc, or ml (car only)."),
        "engine": Flag(options.Engine, "NAME", "auto, spectral or sparse; the answer is the same."),
        "draws": Flag(int, "N", "Write N posterior draws to draws.csv."),
        "seed": Flag(int, "S", "Makes the random draws repeatable."),
        "iterations": Flag(int, "N", "For mcmc: iterations per chain, with the burn-in."),
        "burn_in": Flag(int, "N", "For mcmc: iterations to discard."),
        "chains": Flag(int, "N", "For mcmc: the number of chains."),
        "jobs": Flag(int, "N", "Run N processes at once; -1 for one per core. Default: 1.", "-j"),
        "scheduler": Flag(str, "ADDRESS", "Run on the Dask cluster at this address."),
    },
    "Output": {
        "out": Flag(
            str, "DIR", "Where to write; - writes no files. Default: named after the input.", "-o"
        ),
        "no_maps": Flag(bool, None, "Skip every picture and the report."),
        "map_format": Flag(options.MapFormat, "KIND", "png, svg or pdf. Default: png."),
        "format": Flag(Format, "KIND", "What stdout gets: table, csv or json. Default: table."),
        "print": Flag(
            Literal["parameters", "regions"], "TABLE", "Print the parameters, or the regions."
        ),
        "quiet": Flag(int, None, "No notes or progress; twice, no warnings either.", "-q"),
        "verbose": Flag(bool, None, "Show each stage with its time, and tracebacks.", "-v"),
    },
}
SHARED = {name: (panel, flag) for panel, group in _PANELS.items() for name, flag in group.items()}

RESPONSE = ("response", "transform", "observed", "expected", "population", "zeros", "missing")
COVARIATES = ("covariates", "formula", "precision")
MAP = ("id", "layer", "encoding")
TABLE = ("data", "join", "sheet")
NEIGHBOURS = ("contiguity", "order", "snap", "graph", "islands")
MODEL = ("model", "car_form", "prior", "level", "threshold")
COMPUTATION = ("method", "engine", "draws", "seed", "iterations", "burn_in", "chains")
PARALLEL = ("jobs", "scheduler")
FILES = ("out", "no_maps", "map_format")
STDOUT = ("format", "print")
INPUT = (*RESPONSE, *COVARIATES, *MAP, *TABLE, *NEIGHBOURS)
FIT = (*INPUT, *MODEL, *COMPUTATION, *FILES, *STDOUT)


def without(group: tuple[str, ...], *names: str) -> tuple[str, ...]:
    """A group of flags, less the named ones."""
    return tuple(name for name in group if name not in names)


def option(name: str, help: str | None = None) -> Any:
    """The typer option of a shared flag. Pass `help` for a command's own variant of it."""
    panel, flag = SHARED[name]
    default = getattr(Options, name, None)
    return typer.Option(
        options.flag(name),
        *([flag.short] if flag.short else []),
        help=help or flag.help + (f" Default: {default}." if default else ""),
        metavar=flag.metavar or "",
        count=name == "quiet",
        show_default=False,
        autocompletion=flag.complete,
        rich_help_panel=panel,
    )


def parameter(name: str) -> inspect.Parameter:
    """A shared flag as a parameter of a command's function."""
    flag = SHARED[name][1]
    takes_value = flag.metavar is not None
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if takes_value else flag.kind(),
        annotation=Annotated[flag.kind | None if takes_value else flag.kind, option(name)],
    )
