"""Mixed models of counts and proportions, by Laplace's approximation.

    η = offset + Xβ + Σ Z_i u_i,    Var(u_i) = θ_i L_i L_i',    u_i = √θ_i L_i v_i

ℓ(η) is a row's log-probability, s = ℓ' its score and w = -ℓ'' its weight. α is the negative binomial's dispersion.
A vector of *parameters* holds θ, then α (zero for the other families), then β.
"""
