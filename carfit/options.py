"""The options of a fit, checked once for the CLI and the Python interface alike."""

import math
import os
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from carfit.errors import OptionError

Transform = Literal["none", "log", "sqrt", "fourth-root"]
Zeros = Literal["correct", "missing", "error"]
Missing = Literal["predict", "drop"]
Contiguity = Literal["queen", "rook"]
Islands = Literal["connect", "keep", "drop", "error"]
Model = Literal["icar", "car"]
CarForm = Literal["homogeneous", "weighted", "autocorrelation"]
Method = Literal["exact", "mcmc", "ml"]
Engine = Literal["auto", "spectral", "sparse"]
MapFormat = Literal["png", "svg", "pdf"]

DEFAULT_PRIOR = {"icar": "reference", "car": "independence-jeffreys"}

_CHOICES = {
    "transform": Transform,
    "zeros": Zeros,
    "missing": Missing,
    "contiguity": Contiguity,
    "islands": Islands,
    "model": Model,
    "car_form": CarForm,
    "method": Method,
    "engine": Engine,
}
_LEAST = {"order": 1, "draws": 0, "seed": 0, "iterations": 100, "burn_in": 0, "chains": 2}


def flag(name: str) -> str:
    """The command-line flag of an option."""
    return "--covariate" if name == "covariates" else "--" + name.replace("_", "-")


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a value of an option that is not among the Literal `choices`."""
    if value not in get_args(choices):
        allowed = ", ".join(get_args(choices))
        raise OptionError(f"{flag(name)} cannot be {value!r}. Choose from {allowed}.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything that decides a result. The fields mirror the flags of `carfit fit`."""

    # Reading
    id: str | None = None
    layer: str | None = None
    encoding: str | None = None
    data: Any = None  # a path, "-" for stdin, or a DataFrame
    join: str | None = None
    sheet: str | None = None
    # Response and covariates
    response: str | None = None
    transform: Transform = "none"
    observed: str | None = None
    expected: str | None = None
    population: str | None = None
    zeros: Zeros = "correct"
    missing: Missing = "predict"
    covariates: tuple[str, ...] = ()
    formula: str | None = None
    precision: str | None = None
    # Neighbours
    contiguity: Contiguity = "queen"
    order: int = 1
    snap: float | None = None
    graph: str | os.PathLike[str] | None = None
    islands: Islands | None = None
    # Model and computation
    model: Model = "icar"
    car_form: CarForm = "homogeneous"
    prior: str | None = None
    method: Method = "exact"
    engine: Engine = "auto"
    draws: int = 0
    seed: int | None = None
    iterations: int = 15_000
    burn_in: int = 5_000
    chains: int = 4
    level: float = 0.95
    threshold: float = 0.95

    def __post_init__(self) -> None:
        covariates: Any = self.covariates or ()
        listed = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        object.__setattr__(self, "covariates", listed)
        self._check_values()
        self._check_conflicts()

    @property
    def prior_name(self) -> str:
        """The prior in force; "ml" under maximum likelihood, which has none."""
        return "ml" if self.method == "ml" else self.prior or DEFAULT_PRIOR[self.model]

    @property
    def islands_mode(self) -> Islands:
        """What to do with a map in pieces: a user's own graph is kept as it is."""
        return self.islands or ("connect" if self.graph is None else "keep")

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if (value is not None if default is None else value != default)
        }

    def refuse(self, command: str, *names: str) -> None:
        """Raise if one of the named options, which `command` has no use for, was given."""
        for name in self.given().keys() & names:
            raise OptionError(f"{command} does not take {name!r}. Leave it out.")

    def _check_values(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if (name, value) != ("islands", None):
                check_choice(name, value, choices)
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise OptionError(
                    f"{flag(name)} must be a whole number of at least {least}, not {value!r}."
                )
        if not 0 < self.level <= 0.9999:
            raise OptionError(
                f"--level must be above 0 and at most 0.9999, such as 0.95, not {self.level}."
            )
        if not 0.5 <= self.threshold < 1:
            raise OptionError(
                f"--threshold must be at least 0.5 and below 1, such as 0.95, not {self.threshold}."
            )
        if self.snap is not None and not 0 <= self.snap < math.inf:
            raise OptionError(f"--snap must be a distance of 0 or more, not {self.snap}.")

    def _check_conflicts(self) -> None:
        given = self.given()
        clashes = [
            ("response", ("observed", "expected", "population")),
            ("expected", ("population",)),
            ("formula", ("covariates",)),
            ("transform", ("observed", "expected", "population")),
            ("graph", ("contiguity", "snap")),
        ]
        for one, others in clashes:
            for other in others:
                if one in given and other in given:
                    counts = one == "response" and other != "observed"
                    raise OptionError(
                        f"{flag(one)} and {flag(other)} cannot be used together. "
                        + ("Give counts with --observed, not -y." if counts else "Leave one out.")
                    )
        needs = [
            (("join",), self.data is not None, "--data"),
            (("car_form",), self.model == "car", "--model car"),
            (("iterations", "burn_in", "chains"), self.method == "mcmc", "--method mcmc"),
            (("prior", "draws"), self.method != "ml", "a Bayesian fit, not --method ml"),
        ]
        for names, met, needed in needs:
            for name in names:
                if name in given and not met:
                    raise OptionError(f"{flag(name)} needs {needed}.")
        if self.method == "ml" and self.model != "car":
            raise OptionError("--method ml is for the proper CAR model. Add --model car.")
        if self.iterations - self.burn_in < 100:
            raise OptionError(
                f"--iterations ({self.iterations}) counts the burn-in ({self.burn_in}) too, and "
                "must exceed it by 100 or more. Raise it, or lower --burn-in."
            )
