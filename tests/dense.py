"""Textbook formulas on n × n matrices. They share no code with the library."""

import numpy as np
import pandas as pd
from scipy import linalg


def indicators(data, *columns):
    return pd.get_dummies(data.groupby(list(columns)).ngroup()).to_numpy(dtype=float)


def incidence(data, term):
    """A term's columns, for parents in f and m. Parents and pairs are in sorted order."""
    parts = term.split(":")
    if len(parts) > 1:
        left, right = incidence(data, parts[0]), incidence(data, ":".join(parts[1:]))
        product = (left[:, :, None] * right[:, None, :]).reshape(len(data), -1)
        return product[:, product.any(axis=0)]
    kind = term.split("(")[0]
    if kind == "1":
        return np.ones((len(data), 1))
    if kind == "C" or "(" not in term:
        return indicators(data, term.removeprefix("C(").removesuffix(")"))
    parents = sorted({*data["f"], *data["m"]})
    i, j = (np.array([parents.index(label) for label in data[column]]) for column in "fm")
    female, male = np.eye(len(parents))[i], np.eye(len(parents))[j]
    pair = pd.get_dummies(np.minimum(i, j) * len(parents) + np.maximum(i, j)).to_numpy(dtype=float)
    crossed, is_male = (i != j)[:, None], (data["sex"] == "M").to_numpy()[:, None]
    matrix = {
        "gca": female + male,
        "sca": pair,
        "recip": pair * np.sign(j - i)[:, None],
        "rsca": pair * np.sign(j - i)[:, None],
        "maternal": female,
        "paternal": male,
        "rgca": female - male,
        "heterosis": 1.0 * crossed,
        "parent_heterosis": (female + male) * crossed,
        "specific_heterosis": pair * crossed,
        "inbreeding": female * male,
        "sexlinked": np.hstack([female * is_male, (female + male) / 2 * ~is_male]),
    }[kind]
    return matrix[:, matrix.any(axis=0)]


def projection(*matrices):
    basis = linalg.orth(np.hstack(matrices), rcond=1e-9)
    return basis @ basis.T


def sequential(data, terms):
    """The matrix of each line of a sequential ANOVA, and of the residual."""
    spans = [projection(*(incidence(data, term) for term in ["1", *terms[:k]])) for k in range(len(terms) + 1)]
    return [after - before for before, after in zip(spans, [*spans[1:], np.eye(len(data))], strict=True)]


class Model:
    """y = Xβ + Σ Z u + e. `parts` are the derivatives of V, the residual's last."""

    def __init__(self, x, zs, weights=None, groups=None, relationships=None):
        self.x, self.zs = np.asarray(x, dtype=float), zs
        self.ks = [(relationships or {}).get(k, np.eye(z.shape[1])) for k, z in enumerate(zs)]
        weights = np.ones(len(self.x)) if weights is None else np.asarray(weights)
        groups = np.ones((len(self.x), 1)) if groups is None else groups
        self.parts = [z @ k @ z.T for z, k in zip(zs, self.ks, strict=True)] + [np.diag(g / weights) for g in groups.T]

    def v(self, theta):
        return sum(t * part for t, part in zip(theta, self.parts, strict=True))

    def phi(self, theta):
        return np.linalg.inv(self.x.T @ np.linalg.solve(self.v(theta), self.x))

    def p(self, theta):
        inverse = np.linalg.inv(self.v(theta))
        return inverse - inverse @ self.x @ self.phi(theta) @ self.x.T @ inverse

    def beta(self, theta, y):
        return self.phi(theta) @ self.x.T @ np.linalg.solve(self.v(theta), y)

    def loglik(self, theta, y, reml=True):
        total = np.linalg.slogdet(self.v(theta))[1] + y @ self.p(theta) @ y + len(y) * np.log(2 * np.pi)
        if reml:
            total -= np.linalg.slogdet(self.phi(theta))[1] + self.x.shape[1] * np.log(2 * np.pi)
        return -total / 2

    def score(self, theta, y, reml=True):
        p = self.p(theta)
        inner = p if reml else np.linalg.inv(self.v(theta))
        return np.array([y @ p @ part @ p @ y - np.vdot(inner, part) for part in self.parts]) / 2

    def traces(self, theta):
        products = self.p(theta) @ self.parts
        return np.array([[np.vdot(a, b.T) for b in products] for a in products])

    def average_information(self, theta, y):
        p = self.p(theta)
        columns = np.column_stack([part @ p @ y for part in self.parts])
        return columns.T @ p @ columns / 2

    def minque_forms(self, priors):
        """The matrices A_i with θ̂_i = y'A_iy."""
        q = self.p(priors)
        return np.einsum("ij,jab->iab", np.linalg.inv(self.traces(priors)), [q @ part @ q for part in self.parts])

    def blup(self, theta, y, k):
        """A term's predictions, and the covariance of their errors."""
        link = theta[k] * self.ks[k] @ self.zs[k].T
        return link @ self.p(theta) @ y, theta[k] * self.ks[k] - link @ self.p(theta) @ link.T


def model(data, fixed, random, **options):
    return Model(fixed, [incidence(data, term) for term in random], **options)
