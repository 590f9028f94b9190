"""A type checker passes a user's right script, and catches each misspelling in a wrong one."""

import re

import pytest

import diallel as dl
from tests.support import GCA, ROOT, trial

START = """
import diallel as dl
data = dl.datasets.load("mice")
fixed = dl.ols("weight ~ gca(dam, sire)", data).fit()
mixed = dl.mixed("weight ~ 1", data, random="gca(dam, sire)").fit("reml")
"""
RIGHT = [
    "print(fixed.params, fixed.rsquared, fixed.conf_int(), fixed.summary().as_html(), mixed.llf + 1, mixed.bse_fe)",
    "dl.hayman(data, 'weight', 'dam', 'sire').fit().wr_vr()",
    "dl.griffing(data, 'weight', 'dam', 'sire', block='sex').fit(cov_type='HC1').rsquared",
    "dl.griffing(data, 'weight', 'dam', 'sire', model='random').fit('reml').genetic_parameters(1)",
    "dl.line_tester(data, 'weight', 'dam', 'sire', env='sex', env_model='random').fit().expected_mean_squares()",
    "dl.interblock('y ~ 1', data, 'block').fit().efficiency_factors()",
    "dl.split_plot(data, 'y', 'f', 'm', rep='r', whole_plot='w').fit().epistatic_coefficients(1)",
    "print(mixed.correlations(), mixed['weight'].ratios(), dl.plot.gca(fixed))",
]
WRONG = [
    "fixed.get_efects('gca')",
    "fixed.rsqared",
    "fixed.genetic_parameters()",
    "fixed.summary().as_htlm()",
    "mixed.predict_crosses(ascendng=True)",
    "mixed.variance_component()",
    "mixed.jackknife().sumary()",
    "mixed.model.fit(maxitr=3)",
    "dl.ols('weight ~ 1', data, weight='w')",
    "dl.ols('weight ~ 1', data).summary()",
    "dl.mixed('weight ~ 1', data, groups='dam')",
    "dl.griffing(data, 'weight', 'dam', 'sire', blocks='sex')",
    "dl.griffing(data, 'weight', 'dam', 'sire').fit().anvoa()",
    "dl.gardner_eberhart(data, 'weight', 'dam', 'sire').fit().wr_vr()",
]


def test_a_users_script(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    script = tmp_path / "script.py"
    script.write_text(START + "\n".join(RIGHT + WRONG))
    report = api.run([str(script), "--no-error-summary"])[0]
    lines = script.read_text().splitlines()
    assert {lines[int(number) - 1] for number in re.findall(r"script.py:(\d+): error", report)} == set(WRONG), report


def test_every_inherited_name_is_known_to_the_type_checker():
    stub = set(re.findall(r"^    (?:def )?(\w+)", (ROOT / "src/diallel/_statsmodels.pyi").read_text(), re.MULTILINE))
    fixed, mixed = dl.ols(f"y ~ {GCA}", trial()).fit(), dl.mixed("y ~ 1", trial(), random=GCA).fit()
    for each in (fixed, fixed.model, mixed, mixed.model, fixed.summary()):
        kind = each.__class__
        ours = {name for base in kind.__mro__ if base.__module__.startswith("diallel") for name in vars(base)}
        assert {name for name in dir(kind) if not name.startswith("_")} <= ours | stub
