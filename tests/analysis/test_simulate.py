"""The paper's experiments, against exact figures and a separate simulator."""

import csv
import random
from fractions import Fraction
from itertools import product
from math import comb, log
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.analysis.simulate import interval, survivor_count
from tests.support import oracle
from tests.support.command import rfc

pytestmark = pytest.mark.slow

PAPER = ("--construction", "paper")


def points(*options, **how):
    return rfc("simulate", *options, "--json", **how).json["points"]


# The rates are from a separate simulator, with a million trials at k=100.
@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ((*PAPER, "-c", 6, "--erasure", "0.42,0.46"), (9.509e-3, 0.1145)),
        ((*PAPER, "-c", 4, "--overhead", "0,0.05"), (8.329e-3, 2.533e-3)),
        ((*PAPER, "-m", 50, "--degree", 20, "--erasure", "0.2,0.3"), (7.467e-3, 0.1869)),
        (("-m", 50, "--erasure", "0.25,0.3"), (8.471e-3, 0.1642)),
    ],
)
def test_failure_rates_agree_with_a_separate_simulator(options, rates):
    found = points("-k", 100, *options, "--codes", 600, "--trials", 100)
    for point, rate in zip(found, rates, strict=True):
        assert point["trials"] == 60_000
        assert rate / 1.5 < point["failures"] / point["trials"] < rate * 1.5
        assert point["uncovered"] + point["no_matching"] + point["unlucky"] == point["failures"]


def test_the_rate_of_one_small_code_is_what_galois_finds_over_all_subsets():
    code = rfc_cli.Code(4, 4, degree=2, seed=5)
    parities = [
        {"support": list(terms), "coefficients": list(terms.values())}
        for terms in map(code.parity, range(4, 8))
    ]
    rows = oracle.generator(4, parities)
    subsets = ([i for i in range(8) if alive[i]] for alive in product((0, 1), repeat=8))
    exact = sum(0.7 ** len(s) * 0.3 ** (8 - len(s)) for s in subsets if oracle.rank(rows, s) < 4)
    options = ("-k", 4, "--degree", 2, "--seed", 5, "--codes", 1, "--trials", 200_000)
    (point,) = points(*options, "--erasure", 0.3)
    assert point["rate"] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("order", [2, 7, 9, 256, 65536])
def test_a_single_coefficient_is_zero_once_in_the_size_of_the_field(order):
    """With k = m = 1 and one survivor, half the trials rest on that coefficient."""
    run = rfc_cli.simulate(
        1, overhead=[0], degree=1, construction="paper", field_size=order, codes=1500, trials=8
    )
    assert run.points[0].failures / 12_000 == pytest.approx(1 / order / 2, rel=0.2, abs=0.002)


def test_a_cauchy_code_in_a_prime_field_fails_only_as_an_ideal_code_does():
    shape = ("-k", 5, "--degree", 5, "--field-size", 11, "--codes", 1, "--trials", 4000)
    (point,) = points(*shape, "--erasure", 0.5)
    assert point["mds"] == pytest.approx(sum(comb(10, i) for i in range(5)) / 1024)
    assert point["unlucky"] == 0 and point["low"] < point["mds"] < point["high"]


def test_survivors_are_counted_in_exact_arithmetic():
    assert [survivor_count(x, 100) for x in (0, 0.1, 0.001, 0.07)] == [100, 110, 101, 107]


def test_no_failure_seen_gives_an_upper_bound_and_not_zero():
    options = ("-k", 100, "--erasure", 0.01, "--codes", 3, "--trials", 1000)
    (point,) = points(*options)
    assert point["rate"] is None and point["high"] == pytest.approx(1e-3, rel=0.01)
    assert "none seen" in rfc("simulate", *options).out


def test_intervals_hold_the_truth_when_codes_differ():
    generator, held = random.Random(1), 0
    for _ in range(300):
        low, high = interval([generator.choice((0, 0, 0, 200)) for _ in range(100)], 1000)
        held += low <= 0.05 <= high
    assert 0.9 < held / 300 < 0.99


def test_theorem_1_is_shown_where_it_says_something():
    options = ("-k", 20, "-m", 40, *PAPER, "--degree", 40, "--codes", 5, "--overhead", "0.1,1")
    vacuous, bounded = points(*options)
    rho = 40 / log(20) - 8 - 2
    assert vacuous["theorem1"] is None
    assert bounded["theorem1"] == pytest.approx(Fraction(20, 256) + 20**-rho)


def test_a_run_does_not_depend_on_the_threads_or_the_kernel():
    options = ("-k", 12, *PAPER, "--erasure", "0.3,0.5", "--codes", 4, "--trials", 200)
    assert points(*options, "--threads", 3) == points(*options, env={"RFC_KERNEL": "numpy"})


def test_the_csv_and_the_plot_hold_the_points():
    options = ("-k", 12, "--erasure", "0.01,0.4", "--codes", 3)
    found = points(*options, "--csv", "p.csv", "--plot", "p.svg")
    rows = list(csv.DictReader(Path("p.csv").read_text().splitlines()))
    assert [(float(r["x"]), int(r["failures"])) for r in rows] == [
        (point["x"], point["failures"]) for point in found
    ]
    assert all(label in Path("p.svg").read_text() for label in ("ideal MDS", "none seen", "k=12"))
    rfc("simulate", *options, "--csv", "p.csv", code=4)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--erasure 0.1 --overhead 0.1",
        "--erasure 1.5",
        "--erasure nan",
        "--overhead 2",
        "--erasure 0.1 --field-size 6",
        "--erasure 0.1 -c 2 --degree 3",
        "--erasure 0.1 --trials 0",
        "--erasure 0.1 --plot p.gif",
    ],
)
def test_a_senseless_experiment_is_a_usage_error(options):
    rfc("simulate", "-k", 10, *options.split(), code=2)
