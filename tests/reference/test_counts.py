"""Counts and proportions, against glmer and glmmTMB; all from default starts."""

import numpy as np
import pytest

import diallel as dl
from tests.reference.test_structured import case
from tests.support import close, quietly

LITTER = "gca(dam, sire) + sca(dam, sire) + maternal(dam)"
TEOSINTE = "TillNum ~ C(Year)", "gca(Mother, Father) + sca(Mother, Father)"
CASES = {
    "salamander_female_male": ("mate ~ 0 + cross", "female + male", "binomial"),
    "salamander_gca": ("mate ~ 0 + cross", "gca(female, male)", "binomial"),
    "chinook_dam_sire": ("alive + dead ~ 1", "dam + sire + sca(dam, sire)", "binomial"),
    "chinook_gca_maternal": ("alive + dead ~ 1", LITTER, "binomial"),
    "litters_poisson": ("weaned ~ first_litter + I(1.0 * (dam == sire))", LITTER, "poisson"),
    "litters_sex_ratio": ("males + females ~ 1", LITTER, "binomial"),
    "teosinte_tillers_poisson": (*TEOSINTE, "poisson"),
    "teosinte_tillers_negbin": (*TEOSINTE, "negative_binomial"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_peers_maximum(name):
    (data, reference), (formula, random, family) = case(name), CASES[name]
    with quietly(dl.AssumptionWarning):  # some are overdispersed
        fit = dl.glmm(formula, data, random, family).fit()
    wanted = reference["estimates"]
    assert fit.converged
    close(fit.llf, reference["llf_lme4"], atol=1e-4, rtol=0)
    for term, value in fit.variance_components()["estimate"].items():
        close(value, 1 / wanted["theta"] if term == "alpha" else wanted[term.split("(")[0]], atol=1e-6, rtol=2e-3)
    close(fit.params, list(wanted["fixed"].values()), atol=5e-4)
    close(fit.bse, np.ravel(wanted["fixed_se"]), rtol=0.01)
    for term, modes in reference["conditional_modes_parents_sorted"].items():
        own = fit.get_effects(term)["estimate"]  # a sire has a maternal effect too, of zero
        close(np.sort(own[own != 0]), np.sort([mode for mode in modes if mode]), atol=1e-3)
