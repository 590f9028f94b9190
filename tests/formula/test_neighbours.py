"""The terms beside other libraries: saving, importing, comparing, and foreign tables."""

import copy
import pickle
import subprocess
import sys
import textwrap

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf

import diallel as dl
from diallel import gca, recip, sca, sexlinked  # noqa: F401 - as users import them
from tests.support import GCA, RECIP, SCA, close, messy, trial

FORMULA = f"y ~ w + env * {GCA} + {SCA} + {RECIP}"
SMALL = "data = dl.datasets.load('mice'); formula = 'weight ~ C(sex, Sum) * gca(dam, sire)'"


def run(script):
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
@pytest.mark.parametrize("family", [smf.ols, smf.glm, lambda *args: smf.mixedlm(*args, groups="rep")])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_fits_and_models_are_copied(engine, duplicate, family):
    data = messy(envs=2)
    data["y"] += 3 * data["rep"]
    model = family(f"y ~ env * {GCA} + {SCA} + sexlinked(f, m, sex):w", data)
    fit = model.fit()
    close(duplicate(fit).predict(data[:7]), fit.predict(data)[:7])
    close(duplicate(model).exog, model.exog)


@pytest.mark.parametrize("lost_cross", [False, True])
def test_a_fresh_process_predicts_or_refuses(engine, lost_cross, tmp_path):
    data = trial(4, 1, envs=3)
    data.loc[3, "y"] = np.nan
    if lost_cross:  # patsy still learns it, and formulaic does not
        data.loc[(data["f"] == "P4") & (data["m"] == "P4"), "y"] = np.nan
    fit = smf.ols(f"y ~ np.log(w) + env * {GCA} + {SCA}", data).fit()
    (tmp_path / "fit").write_bytes(pickle.dumps((fit, data[:3], fit.fittedvalues.to_numpy()[:3])))
    output = run(f"""
        import pathlib, pickle, numpy as np, statsmodels.formula, diallel
        options = getattr(statsmodels.formula, "options", None)
        def load(depth=6):  # statsmodels looks for names several calls up, and fails if there are too few
            return load(depth - 1) if depth else pickle.loads(pathlib.Path({str(tmp_path / "fit")!r}).read_bytes())
        for engine in ["patsy", "formulaic"] if options else ["patsy"]:
            if options:
                options.formula_engine = engine
            try:
                fit, rows, expected = load()
                print(engine, np.allclose(fit.predict(rows), expected))
            except Exception as error:
                print(engine, "refused" if "the engine of the fit" in str(error) else error)
    """)
    outcomes = dict(line.split(maxsplit=1) for line in output.splitlines())
    assert outcomes.pop(engine) == "True"
    if hasattr(statsmodels.formula, "options"):
        assert list(outcomes.values()) == ["refused" if lost_cross else "True"]


def test_formulaic_needs_the_same_variables_after_import_and_fit():
    output = run(f"""
        import formulaic
        def show():
            formulas = "heterosis ~ gca + sca + y", "y ~ gca(f, m) + I(recip + 1)", "y ~ log(sca)"
            needs = [sorted(formulaic.Formula(text).required_variables) for text in formulas]
            print(needs, sorted(formulaic.transforms.TRANSFORMS))
        show()
        import diallel as dl
        show()
        {SMALL}
        formulaic.model_matrix(formula, data).model_spec.get_model_matrix(data[:3])
        show()
    """)
    before, imported, fitted = output.splitlines()
    assert before == imported == fitted


def test_patsys_private_names_are_not_needed():
    output = run(f"""
        import numpy, patsy, statsmodels.formula.api as smf
        private = [(patsy.categorical, "_CategoricalBox"), (patsy.eval, "_builtins_dict")]
        held = [vars(module).pop(name) for module, name in private]
        del patsy.contrasts.code_contrast_matrix
        import diallel as dl
        from diallel import gca
        for (module, name), value in zip(private, held):  # patsy itself still calls them so
            setattr(module, name, value)
        {SMALL}
        own, plain = dl.ols(formula, data).fit().params, smf.ols(formula, data).fit().params
        print(numpy.allclose(own[plain.index], plain))
    """)
    assert output.strip() == "True"


def test_pairwise_tests_name_what_they_compare(engine):
    data = messy()
    table = smf.ols(f"y ~ {GCA}", data).fit().t_test_pairwise(GCA).result_frame
    g = dl.ols(f"y ~ {GCA}", data).fit().get_effects("gca")["estimate"]
    assert len(table) == (15 if engine == "formulaic" else 210)
    close(table["coef"], [eval(label, g.to_dict()) for label in table.index])


@pytest.mark.parametrize(("right", "term"), [("maternal(f)", "maternal(f)"), (f"{GCA} + {SCA}", SCA)])
def test_pairwise_tests_of_single_effects(engine, right, term):
    data = trial(4, 4)
    data = pd.concat([data, trial(5, 2, seed=1)], ignore_index=True)
    table = smf.ols(f"y ~ {right}", data).fit().t_test_pairwise(term).result_frame
    effects = dl.ols(f"y ~ {right}", data).fit().get_effects(term)["estimate"]
    effects = {label if isinstance(label, str) else ":".join(label): value for label, value in effects.items()}
    assert len(table) == len(effects) * (len(effects) - 1) / 2
    close(table["coef"], [effects[first] - effects[second] for first, second in table.index.str.split("-")])


@pytest.mark.parametrize("right", [f"sex + {GCA}", f"sex + {GCA} + {SCA} + {RECIP}", f"w + sex * {GCA}"])
def test_marginaleffects(engine, right):
    me = pytest.importorskip("marginaleffects")
    data = trial(4, 1, reps=3).astype(dict.fromkeys(["f", "m", "sex", "env"], "category"))
    fit = smf.ols(f"y ~ {right}", data).fit()
    grid = me.datagrid(model=fit, f=["P1", "P2"])
    found, expected = me.predictions(fit, newdata=grid), fit.get_prediction(grid.to_pandas())
    close(found["estimate"], expected.predicted_mean)
    close(found["std_error"], expected.se_mean, rtol=1e-4)  # its derivatives are numerical
    means = np.array([fit.predict(data.assign(f=f"P{k}")).mean() for k in range(1, 5)])
    close(me.avg_comparisons(fit, variables="f")["estimate"], means[1:] - means[0])


def foreign_table(kind, data):
    columns = {name: [None if pd.isna(value) else value for value in data[name]] for name in data}
    if kind == "pyarrow":
        return pytest.importorskip("pyarrow").table(columns)
    table = pytest.importorskip("polars").DataFrame(columns)
    return table.lazy() if kind == "lazy" else table


@pytest.mark.parametrize("kind", ["polars", "lazy", "pyarrow"])
def test_foreign_tables(kind):
    data = messy(envs=2)
    data.loc[data.index[:2], "y"] = np.nan
    data.loc[data.index[5], "env"] = None
    close(dl.ols(FORMULA, foreign_table(kind, data)).fit().params, dl.ols(FORMULA, data).fit().params)


def test_anything_with_to_pandas():
    class Table:
        def to_pandas(self):
            return messy()

    close(dl.ols(f"y ~ {GCA}", Table()).fit().params, smf.ols(f"y ~ {GCA}", messy()).fit().params)


@pytest.mark.parametrize("kind", ["polars", "pyarrow"])
def test_foreign_columns(kind):
    data = messy()
    table, expected = foreign_table(kind, data), patsy.dmatrix(GCA, data)
    close(patsy.dmatrix(GCA, {"f": table["f"], "m": table["m"]}), expected)
    close(formulaic.model_matrix(GCA, table, output="numpy"), expected)
    dam, sire = table["f"], table["m"]  # noqa: F841 - the formula uses them
    own = dl.ols("y ~ gca(dam, sire)", data.set_axis(data.index[::-1]), weights=table["w"]).fit()
    close(own.params, smf.wls(f"y ~ {GCA}", data, weights=data["w"]).fit().params)


def test_polars_without_pyarrow():
    pytest.importorskip("polars")
    output = run(f"""
        import sys
        sys.modules["pyarrow"] = None
        import numpy, polars, diallel as dl
        {SMALL}
        table = polars.DataFrame({{name: data[name].tolist() for name in ("weight", "sex", "dam", "sire")}})
        levels = sorted(set(data["sex"]), reverse=True)
        table = table.with_columns(
            polars.col("sex").cast(polars.Enum(levels)), polars.col("dam").cast(str).cast(polars.Categorical)
        )
        data["sex"] = data["sex"].astype("category").cat.reorder_categories(levels)
        print(numpy.allclose(dl.ols(formula, table.lazy()).fit().params, dl.ols(formula, data).fit().params))
    """)
    assert output.strip() == "True"
