"""The terms in plain statsmodels, patsy and formulaic."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import diallel as dl
from diallel import gca, recip, sca, sexlinked  # noqa: F401 - as users import them
from tests import dense
from tests.support import GCA, RECIP, SCA, close, factorial, messy, quietly, trial

FORMULA = f"y ~ C(rep) + {GCA} + {SCA} + {RECIP}"
TERMS = [GCA, SCA, RECIP, "maternal(f)", "paternal(m)", "rgca(f, m)", "heterosis(f, m)", "sexlinked(f, m, sex)"]


def test_ols_agrees_with_the_library(engine):
    data = messy()
    plain, own = smf.ols(FORMULA, data).fit(), dl.ols(FORMULA, data).fit()
    assert list(plain.params.index) == list(own.params.index)
    assert "gca(f, m)[P1]" in plain.params
    close(plain.params, own.params)
    close(sm.stats.anova_lm(plain)[["df", "sum_sq"]], own.anova()[["df", "sum_sq"]])
    close(plain.t_test("gca(f, m)[P1] = gca(f, m)[P2]").effect, own.pairwise().loc[("P1", "P2"), "estimate"])


def test_predict_remembers_the_design(engine):
    data = messy()
    fit = smf.ols(FORMULA, data).fit()
    few = data[data["f"] == "P4"].iloc[::-1]
    close(fit.predict(few), fit.fittedvalues[few.index])
    with pytest.raises(Exception, match="without 'P9'"):
        fit.predict(few.assign(m="P9"))


def test_an_untested_cross_is_predicted_by_gca_and_not_by_sca(engine):
    data = trial(5, 4).query("not (f == 'P1' and m == 'P2')")
    new = pd.DataFrame({"f": ["P1", "P3"], "m": ["P2", "P1"]})
    close(smf.ols(f"y ~ {GCA}", data).fit().predict(new), dl.ols(f"y ~ {GCA}", data).fit().predict(new))
    with pytest.warns(dl.EstimabilityWarning, match="untested"):
        predicted = smf.ols(f"y ~ {GCA} + {SCA}", data).fit().predict(new)
    close(predicted.dropna(), data.query("f == 'P1' and m == 'P3'")["y"].mean())


def test_wls_glm_and_mixedlm(engine):
    data, formula = messy(method=2, reps=6), f"y ~ {GCA} + {SCA}"
    close(smf.wls(formula, data, weights=data["w"]).fit().params, dl.ols(formula, data, weights="w").fit().params)
    close(smf.glm(formula, data).fit().params, dl.ols(formula, data).fit().params)
    plain, own = smf.mixedlm(formula, data, groups="rep").fit(), dl.mixed(formula, data, random="rep").fit()
    close(plain.fe_params, own.params, atol=1e-3)
    close(plain.llf, own.llf, atol=1e-4)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_variance_components_in_mixedlm(engine):
    data = messy(method=4).assign(everyone=1)
    plain = smf.mixedlm(
        "y ~ 1", data, groups="everyone", re_formula="0", vc_formula={"g": f"0 + {GCA}", "s": f"0 + {SCA}"}
    )
    close(plain.fit(method="powell").llf, dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit().llf, atol=1e-3)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("prefix", ["", "C(env):"])
def test_spans(engine, term, prefix):
    data = trial(4, 1, reps=6, envs=2)
    fit = smf.ols(f"y ~ C(env) + {prefix}{term}" + f" + {prefix}{GCA}" * (term == SCA), data).fit()
    close(
        fit.fittedvalues,
        dense.projection(dense.incidence(data, "env"), dense.incidence(data, prefix + term)) @ data["y"],
    )
    assert np.linalg.matrix_rank(fit.model.exog) == fit.model.exog.shape[1]


def test_haymans_terms(engine):
    data = trial(5, 1)
    model = dl.hayman(data, "y", "f", "m")
    close(smf.ols(model.formula, data).fit().params[model.exog_names], model.fit().params)


def test_design_matrices():
    data = messy()
    first = patsy.dmatrices(FORMULA, data, return_type="dataframe")[1]
    second = formulaic.model_matrix(FORMULA, data).rhs
    close(second[first.columns], first)
    close(formulaic.model_matrix(FORMULA, data, output="sparse").rhs.toarray(), second)
    close(second.model_spec.get_model_matrix(data[:3]), second[:3])
    close(patsy.dmatrix(f"0 + {GCA}", data), dense.incidence(data, GCA))
    close(formulaic.model_matrix(f"0 + {GCA}", data), dense.incidence(data, GCA))


def test_rows_without_a_parent_are_dropped(engine):
    data = messy()
    gaps = data.assign(f=data["f"].where(data.index > 2))
    close(smf.ols(FORMULA, gaps).fit().params, smf.ols(FORMULA, data[3:]).fit().params)


def test_a_factorial_has_full_rank(engine):
    data = factorial()
    fit = smf.ols(f"y ~ {GCA} + {SCA}", data).fit()
    with quietly():
        close(
            sm.stats.anova_lm(fit)[["df", "sum_sq"]], dl.ols(f"y ~ {GCA} + {SCA}", data).fit().anova()[["df", "sum_sq"]]
        )


def test_a_dotted_name_never_fits_nonsense(engine):
    data = messy()
    try:
        fit = smf.ols("y ~ dl.gca(f, m)", data).fit()
    except Exception as error:
        assert "by its bare name" in str(error)
    else:
        close(fit.params, dl.ols(f"y ~ {GCA}", data).fit().params)
