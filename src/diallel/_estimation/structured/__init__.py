"""REML and ML with covariance structures.

    y = Xβ + Σ Z u + e,    Var(u) = Σ(θ) ⊗ K for each term,    Var(e) = R(θ)

A term's Σ is between its t *levels*: environments, traits or other terms. θ lists the distinct entries of each Σ, and
then R's parameters. V is linear in all of them but the autocorrelations.
"""
