"""Whether a study found the intervals to be trustworthy, in plain words."""

import math

import pandas as pd

_TOLERATED = 1.6  # times the nominal share of misses: 92% coverage passes for 95%
_FEWEST_MISSES = 10  # expected in each setting, for a study to vouch for an interval
_CAVEAT = (
    "These data were drawn from the model itself, with a response in every area, so they say "
    "nothing of whether the model suits your data, nor of the intervals and flags of single areas."
)


def verdicts(results: pd.DataFrame, level: float, replicates: int) -> tuple[str, ...]:
    """A paragraph for each prior, and what the study leaves open."""
    spatial = str(results["parameter"].iloc[0])
    paragraphs = (
        f"{prior}: {_judge(rows, spatial, level, replicates)}"
        for prior, rows in results.groupby("prior", sort=False)
    )
    advice = f"The settings that matter are those near the {spatial} of your own `carfit fit`."
    return (*paragraphs, f"{advice} {_CAVEAT}")


def digest(results: pd.DataFrame) -> pd.DataFrame:
    """The range of coverage over the settings, by prior and parameter."""
    coverage = results.groupby(["prior", "parameter"], sort=False)["coverage"]
    return coverage.agg(lowest="min", median="median", highest="max").reset_index()


def _judge(rows: pd.DataFrame, spatial: str, level: float, replicates: int) -> str:
    """Coverage fails if it is both materially low and over three standard errors below nominal."""
    floor = max(1 - _TOLERATED * (1 - level), level - 0.05) - 1e-12
    chance = level - 3 * math.sqrt(level * (1 - level) / replicates)
    enough = round(replicates * (1 - level), 6) >= _FEWEST_MISSES
    intervals = f"{100 * level:g}% intervals"
    good, unsure, sentences = {}, [], []
    for name, own in rows.groupby("parameter", sort=False):
        lowest = own["coverage"].min()
        failed = own[own["coverage"] < min(floor, chance)]
        if len(failed):
            values = sorted(set(failed["spatial"]))
            where = f"where {spatial} is " + _join([f"{value:g}" for value in values], "or")
            if len(values) == own["spatial"].nunique() > 1:
                where = f"at any {spatial} tried"
            fault = "fall a little short" if 1 - lowest < 2 * (1 - level) else "cannot be trusted"
            sentences.append(
                f"The {intervals} for {name} {fault} {where}: as few as {lowest:.1%} held the "
                "true value."
            )
        elif enough and lowest >= floor:
            good[str(name)] = lowest
        else:
            unsure.append(str(name))
    if good:
        sentences.insert(
            0,
            f"The {intervals} for {_join(list(good), 'and')} can be trusted on this map: at least "
            f"{min(good.values()):.1%} held the true value in every setting.",
        )
    if unsure:
        sentences.append(
            f"{replicates:,} replicates are too few to judge the {intervals} for "
            f"{_join(unsure, 'and')}; raise --replicates."
        )
    return " ".join(sentences)


def _join(words: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
