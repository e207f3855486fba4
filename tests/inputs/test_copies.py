"""Stacked imputations are recognised whatever numbers them, and repeated visits are not."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.inputs.copies import Copies, find_copies
from tests.reference import SHIPPED

SEEDS = range(5)


def people(rng, n):
    return pd.DataFrame(
        {
            "age": rng.integers(30, 80, n),
            "sex": rng.integers(0, 2, n),
            "height": rng.normal(170, 9, n).round(1),
            "weight": rng.normal(75, 12, n).round(),
            "ill": rng.integers(0, 2, n),
        }
    )


def imputed(rng, column="weight", m=5, share=0.25, n=80):
    data = people(rng, n)
    missing = rng.random(n) < share
    return [data.assign(**{column: data[column].mask(missing, rng.choice(data[column], n))}) for _ in range(m)]


def numbered(sets, name="k"):
    return pd.concat([part.assign(**{name: number}) for number, part in enumerate(sets, 1)], ignore_index=True)


def with_original(sets):
    return [sets[0].mask(sets[0] != sets[1]), *sets]


def with_ids(sets):
    return [part.assign(patient=part.index) for part in sets]


STACKS = {
    "plain": lambda rng: numbered(imputed(rng)),
    "two": lambda rng: numbered(imputed(rng, "height", m=2)),
    "forty": lambda rng: numbered(imputed(rng, m=40)),
    "mostly missing": lambda rng: numbered(imputed(rng, share=0.7)),
    "hardly missing": lambda rng: numbered(imputed(rng, share=0.06)),
    "yes or no": lambda rng: numbered(imputed(rng, "ill", share=0.15)),
    "words": lambda rng: numbered(imputed(rng)).astype({"k": str}).replace({"k": {"1": "first"}}),
    "with the original": lambda rng: numbered(with_original(imputed(rng))),
    "by person": lambda rng: numbered(with_ids(imputed(rng))).sort_values(["patient", "k"]),
    "shuffled": lambda rng: numbered(imputed(rng)).sample(frac=1, random_state=1),
    "filtered": lambda rng: numbered(with_ids(imputed(rng))).query("weight > 65"),
    "running row numbers": lambda rng: numbered(imputed(rng)).reset_index(),
    "a score for each set": lambda rng: numbered(
        [part.assign(z=part.height / part.weight.mean()) for part in imputed(rng)]
    ),
}


@pytest.mark.parametrize("kind", STACKS)
def test_imputations_are_found(kind):
    for seed in SEEDS:
        long = STACKS[kind](np.random.default_rng(seed))
        assert find_copies(long) == Copies(long["k"].nunique(), "k")


def test_the_name_does_not_matter():
    sets = imputed(np.random.default_rng(1))
    assert find_copies(numbered(sets, "wave")) == Copies(5, "wave")
    assert find_copies(pd.concat(sets)) == Copies(5, None)


def visits(rng, measure, name="k", count=4, n=80):
    data = people(rng, n).assign(patient=range(n))
    level = rng.normal(size=n)
    return numbered([data.assign(y=measure(level, visit)) for visit in range(count)], name)


def carried_forward(rng):
    values = rng.normal(size=(4, 80))
    last = rng.integers(0, 4, 80)
    return visits(rng, lambda level, visit: values[np.minimum(visit, last), range(80)])


def factorial(rng):
    doses = np.repeat(np.arange(8), 5)
    return numbered([pd.DataFrame({"dose": doses, "dead": rng.normal(doses, 0.7) > 3.5}) for _ in range(4)])


def matched_pairs(rng):
    cases = people(rng, 150)[["age", "sex", "ill"]].assign(pair=range(150))
    age = cases["age"] + rng.choice([-1, 0, 0, 0, 1], 150)
    return numbered([cases, cases.assign(age=age, ill=cases["ill"] ^ (rng.random(150) < 0.1))])


ORDINARY = {
    "matched pairs": matched_pairs,
    "people": lambda rng: people(rng, 120).assign(arm=np.arange(120) % 2, site=np.arange(120) // 20),
    "a measurement": lambda rng: visits(rng, lambda level, visit: rng.normal(level, 0.3)),
    "two visits": lambda rng: visits(rng, lambda level, visit: rng.normal(level, 0.3), count=2),
    "rounded": lambda rng: visits(rng, lambda level, visit: rng.normal(12 * level, 1).round()),
    "rounded, twice": lambda rng: visits(rng, lambda level, visit: rng.normal(12 * level, 1).round(), count=2),
    "counts": lambda rng: visits(rng, lambda level, visit: rng.poisson(np.exp(2 * level))),
    "yes or no": lambda rng: visits(rng, lambda level, visit: rng.normal(level) > 0),
    "a lasting yes or no": lambda rng: visits(rng, lambda level, visit: rng.normal(level, 0.1) > 0, "visit"),
    "an event that stays": lambda rng: visits(rng, lambda level, visit: level + 0.3 * visit > 1),
    "carried forward": carried_forward,
    "blocks of an experiment": factorial,
    "everyone under each treatment": lambda rng: numbered([people(rng, 80)] * 2, "treated"),
    "rows repeated": lambda rng: pd.concat([people(rng, 80)] * 3),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_other_tables_are_left_alone(kind):
    for seed in SEEDS:
        table = ORDINARY[kind](np.random.default_rng(seed))
        assert find_copies(table) is None
        assert find_copies(table.drop(columns="k", errors="ignore")) is None


@pytest.mark.parametrize("name", ["bacteria", "epil", "freetrade", "grouped", "quine", "lung", "birthwt"])
def test_real_tables_are_left_alone(name):
    assert find_copies(pd.read_csv(SHIPPED / "data" / f"{name}.csv")) is None


@pytest.mark.parametrize(("suffix", "writer"), [("csv", "to_csv"), ("xlsx", "to_excel"), ("parquet", "to_parquet")])
def test_a_file_says_how_to_split(tmp_path, suffix, writer):
    getattr(numbered(imputed(np.random.default_rng(1)), "m"), writer)(tmp_path / f"x.{suffix}", index=False)
    with pytest.warns(mami.MamiWarning, match=r"'m' seems to number 5 imputations.*rename the column to '\.imp'"):
        table = mami.read(tmp_path / f"x.{suffix}")
    assert len(table) == 400


def test_a_large_table_is_judged_by_its_first_rows(monkeypatch):
    monkeypatch.setattr("mami.inputs.copies._MOST_CODED_ROWS", 0)
    rng = np.random.default_rng(1)
    for kind in ("plain", "by person"):
        assert find_copies(STACKS[kind](rng)) == Copies(5, "k")
    assert find_copies(ORDINARY["a measurement"](rng)) is None
