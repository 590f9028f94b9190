"""One trait of a structured fit, as a mixed fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError
from diallel._estimation.fits import Estimator, Fit
from diallel._estimation.resampling import Bootstrap
from diallel._estimation.structured.shapes import Matrix
from diallel._fitted.mixed import MixedFit
from diallel._fitted.structured.components import StructuredComponents
from diallel._fitted.structured.joint import Joint
from diallel._formula.components import Components
from diallel._formula.design import NewRows
from diallel._genetics.functions import Functions
from diallel._genetics.protocol import Aliases
from diallel._inference.wald import Satterthwaite
from diallel._solver.dense import mean_variance
from diallel._sparse import densified
from diallel._terms.blocks import Block
from diallel._terms.factors import Slots
from diallel._terms.labels import Column, Labels
from diallel._typing import Array, Sparse


def refuse(what: str, instead: str) -> NoReturn:
    raise DiallelError(f"{what} is not offered with covariance structures or multivariate=True. {instead}")


def _own_parameters(joint: Joint, trait: int) -> Array:
    """The elements of θ that one trait has."""
    if not joint.assembly.is_multivariate:
        return np.arange(len(joint.theta))
    return joint.system.theta_bounds[:-1] + trait


class _Estimate(Fit):
    def __init__(self, joint: Joint, trait: int, components: Components) -> None:
        assembly, self._joint, self._own = joint.assembly, joint, _own_parameters(joint, trait)
        responses = assembly.response[assembly.row_slices[trait], None]
        super().__init__(Estimator(joint.method, np.ones(len(self._own))), components.problem, responses)
        self.theta = joint.theta[self._own, None]

    def working(self, trait: int) -> Array:
        """One variance for each term and residual group: the mean over any levels, with any nugget."""
        assembly, theta = self._joint.assembly, self._joint.theta
        if assembly.is_multivariate:
            return self.theta[:, 0]
        terms = []
        for structure, named in zip(assembly.structures, assembly.named, strict=False):
            own = theta[named.place][: len(structure.members)]
            terms += [own.mean()] if structure.across else list(own)
        rest = list(zip(self._joint.system.shapes, assembly.named, strict=True))[len(assembly.structures) :]
        residual = np.concatenate([theta[named.place] for shape, named in rest if isinstance(shape, Matrix)])
        return np.r_[terms, residual.reshape(-1, len(assembly.whole.residual_names)).sum(axis=0)]

    def sampling_covariance(self, trait: int) -> Array:
        return self._joint.sampling_covariance[np.ix_(self._own, self._own)]

    def testing_covariance(self, trait: int) -> Array:
        return self._joint.sampling_covariance


class _Errors:
    """The joint equations, for functions of one trait's effects."""

    def __init__(self, joint: Joint, lift: Sparse) -> None:
        self._equations, self._lift = joint.point.equations, lift

    @property
    def error_variances(self) -> Array:
        return self._lift @ self._equations.error_variances

    def covariance(self, functions: Sparse) -> Array:
        return self._equations.covariance(functions @ self._lift)

    def variances(self, functions: Sparse) -> Array:
        return self._equations.variances(functions @ self._lift)


@dataclass(frozen=True, eq=False)
class _OwnReplicate:
    whole: Bootstrap
    own: Array

    def __call__(self, seeds: Sequence[np.random.SeedSequence]) -> tuple[Array, int]:
        estimates, failures = self.whole(seeds)
        return estimates[:, self.own], failures


def _by_parent(blocks: Sequence[Block], new: NewRows, data: pd.DataFrame) -> list[Slots]:
    """The weights on effects that terms of one effect a parent lack, keyed so that a parent is the same in each."""
    columns = {name: Column.of(name, data[name]) for block in blocks for name in block.genetic[0].columns}
    parents, slots = Labels(label for column in columns.values() for label in column.present), []
    for block in blocks:
        weights = new.incidence[block][1].weights
        keys = [parents.encode(columns[name]) for name in block.genetic[0].columns[: weights.shape[1]]]
        slots.append(Slots(np.column_stack(keys), weights, len(parents)))
    return slots


class StructuredFit(MixedFit):
    """Trait number `trait` of a `joint` fit."""

    def __init__(self, joint: Joint, trait: int, aliases: Aliases) -> None:
        assembly, self.joint, self.trait = joint.assembly, joint, trait
        design, self.own = assembly.designs[trait], _own_parameters(joint, trait)
        if assembly.is_multivariate:
            components = Components(design, separation=assembly.components.separation)
        else:
            components = StructuredComponents(assembly, joint.unknown)
        super().__init__(design, aliases, components, _Estimate(joint, trait, components), 0, joint.progress)
        self.lift = assembly.lift(trait)

    @cached_property
    def equations(self) -> Any:
        return _Errors(self.joint, self.lift)

    @cached_property
    def inference(self) -> Any:
        equations, columns = self.joint.point.equations, self.joint.assembly.fixed_equations(self.trait)
        errors = equations.fixed_errors(columns)
        covariance = (errors[columns] + errors[columns].T) / 2
        return Satterthwaite(
            covariance, lambda: equations.fixed_slopes(errors), self.components.problem.fixed_basis.root
        )

    @cached_property
    def effects(self) -> Array:
        effects = self.lift @ self.joint.effects
        sizes = np.append(self.variances[: len(self.components.blocks)], 1)[self.components.problem.term_of]
        return np.where(sizes > 0, effects, 0.0)

    @cached_property
    def llf(self) -> float:
        return float(self.joint.maximum.llf)

    @cached_property
    def by_likelihood(self) -> Any:
        refuse("That test", "Use anova(), or compare_lr_test().")

    def allowance(self, functions: Functions) -> Array | float:
        if self.known_variances or not self.is_random(functions):
            return 0.0
        return self.joint.allowance(self.on_equations(functions)[0] @ self.lift)

    def prior(self, weights: Mapping[Block, Sparse]) -> Array | float:
        assembly = self.joint.assembly
        plain = {block for each in self.design.structures if each.is_plain for block in each.blocks}
        total = super().prior({block: own for block, own in weights.items() if block in plain})
        for structure, term, named in zip(assembly.structures, assembly.system.terms, assembly.named, strict=False):
            used = [k for k, (block, _) in enumerate(structure.members) if block in weights and block not in plain]
            parts = [weights[structure.members[k][0]][:, structure.members[k][1]] for k in used]
            for column in term.shape.root(self.joint.theta[named.place])[used].T if used else ():
                mixed = sum(
                    (part * weight for part, weight in zip(parts, column, strict=True)),
                    sparse.csr_array(parts[0].shape),
                )
                mixed = mixed if term.loading is None else densified(mixed) @ term.loading
                total = total + np.asarray((mixed * mixed).sum(axis=1)).ravel()
        return total

    def unseen_variances(self, new: NewRows, data: pd.DataFrame) -> dict[Block, Array]:
        variances, assembly = super().unseen_variances(new, data), self.joint.assembly
        for structure, term, named in zip(assembly.structures, assembly.system.terms, assembly.named, strict=False):
            theta, blocks = self.joint.theta[named.place], structure.blocks
            if structure.across:
                own = theta[: len(structure.members)]
                ratios = np.append(own / (own.mean() or 1.0), 1.0)
                variances[blocks[0]] = variances[blocks[0]] * ratios[new.slots[structure.across].keys[:, 0]]
            elif not structure.is_plain:
                slots = _by_parent(blocks, new, self.design.spec.entries.prepare(data))
                mixed = (reduce(add, map(Slots.scaled, slots, column)) for column in term.shape.root(theta).T)
                total = np.sum([each.squares for each in mixed], axis=0) * mean_variance(term.loading)
                variances |= dict.fromkeys(blocks, total / len(blocks))
        return variances

    def draw(self, rng: np.random.Generator) -> Array:
        return self.joint.system.draw(self.joint.theta, rng)[self.joint.assembly.row_slices[self.trait]]

    def replicate(self) -> Bootstrap:
        return _OwnReplicate(self.joint.replicate(), self.own)

    def draws(self, alpha: float) -> Array:
        return self.joint.draws[self.own]
