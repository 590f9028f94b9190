"""Real trials against R: lm's sequential ANOVA and lme4 1.1-31, as recorded in reference/trials.json."""

import json

import numpy as np
import pytest

import diallel as dl
from tests.support import close, quietly, shared


@pytest.fixture(params=range(7))
def case(request):
    record = json.loads(shared("reference/trials.json").read_text())[request.param]
    return record, dl.read(shared(f"data/{record['file']}"))


def test_anova(case):
    record, data = case
    with quietly(dl.DataWarning):
        fit = dl.ols(record["ols"]["formula"], data).fit()
    assert fit.nobs == record["rows"]
    assert list(fit.anova()["df"]) == record["ols"]["df"]
    close(fit.anova()["sum_sq"], record["ols"]["sum_sq"], rtol=1e-6)


def test_reml(case):
    record, data = case
    wanted = record["reml"]
    with quietly(dl.DataWarning):
        fit = dl.mixed(wanted["formula"], data, random=wanted["random"]).fit()
    table = fit.variance_components()
    assert fit.converged
    assert wanted["llf"] - 0.001 <= fit.llf < wanted["llf"] + 0.01
    close(table["estimate"], wanted["variances"], atol=0.005 * sum(wanted["variances"]))
    assert list(table["at_zero"]) == list(np.array(wanted["variances"]) == 0)
