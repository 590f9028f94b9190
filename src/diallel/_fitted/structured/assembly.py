"""From a design with structures, or from several traits' designs, to the equations and the names of θ."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._errors import DiallelError, listing
from diallel._estimation.problem import slices_between
from diallel._estimation.structured.residuals import BetweenTraits, Fields, Residual
from diallel._estimation.structured.shapes import Kind, Matrix
from diallel._estimation.structured.system import System, Term, require_few_parameters
from diallel._fitted.estimating import varying_responses
from diallel._fitted.structured.starts import Simple, starting_values
from diallel._formula.components import Components
from diallel._formula.design import Design
from diallel._formula.structures import Structure
from diallel._sparse import picks
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class Named:
    """One shape of the system: its name, the labels of its levels if it has several, and its `place` in θ."""

    name: str
    labels: Sequence[Hashable]
    place: slice
    axis: str | None = None


def _count(kind: Kind, size: int) -> int:
    return size if kind == "diag" else size * (size + 1) // 2


class Assembly:
    """`designs` has each trait's part of the `whole`. Several traits are one long table, trait after trait."""

    def __init__(self, whole: Design, designs: Sequence[Design], traits: Sequence[int]) -> None:
        self.whole, self.designs, self.traits, self.field = whole, designs, traits, whole.spec.field
        self.is_multivariate = len(traits) > 1
        self.trait_names = [whole.spec.traits[k] for k in traits]
        if self.is_multivariate:
            self._refuse_other_structures()
            self._refuse_dependent_traits()
        counts = [(each.name, _count(*self._kind(each))) for each in whole.structures]
        require_few_parameters([*counts, ("The residual", len(whole.residual_names) * _count("us", len(traits)))])
        # Beside correlated residuals, a term of single plots can be told from them.
        self.components = Components(whole, reduce=self.field is None)
        self.structures = [each for each in whole.structures if self._is_kept(each)]
        self.places = [np.searchsorted(whole.rows, design.rows) for design in designs]
        self.system.layout  # noqa: B018 - refuses a model that is too large

    def _refuse_other_structures(self) -> None:
        others = [each.name for each in self.whole.structures if not each.is_plain]
        others += [self.field.name] if self.field else []
        if others:
            raise DiallelError(
                f"multivariate=True does not go with {listing(others)}. Fit each trait with that structure, or the "
                "traits together without it."
            )
        for name, design in zip(self.trait_names, self.designs, strict=True):
            if design.residual_names != self.whole.residual_names:
                raise DiallelError(f"{name!r} has no values in some level of residual_by. Leave residual_by= out.")

    def _refuse_dependent_traits(self) -> None:
        """If one trait is a sum of others, the likelihood has no maximum."""
        values, count = self.whole.spec.responses[np.ix_(self.whole.rows, np.array(self.traits))], len(self.traits)
        sizes = {2, count} | ({3} if count <= 12 else set())
        for chosen in (list(each) for size in sorted(sizes) for each in itertools.combinations(range(count), size)):
            own = values[:, chosen][~np.isnan(values[:, chosen]).any(axis=1)]
            if len(own) < len(chosen) + 5 or not np.ptp(own, axis=0).all():
                continue
            spreads, axes = np.linalg.eigh(np.corrcoef(own.T))
            if spreads[0] < 1e-7:
                names = [
                    self.trait_names[k] for k, weight in zip(chosen, axes[:, 0], strict=True) if abs(weight) > 1e-3
                ]
                raise DiallelError(
                    f"One of the traits {listing(names)} is a linear function of the rest, so they have no joint "
                    "likelihood. Leave it out; selection_index() gives any weighted sum."
                )

    def _kind(self, structure: Structure) -> tuple[Kind, int]:
        return ("us", len(self.traits)) if self.is_multivariate else (structure.kind, len(structure.members))

    def _is_kept(self, structure: Structure) -> bool:
        kept = all(block in self.components.blocks for block in structure.blocks)
        if not kept and not structure.is_plain:
            raise DiallelError(
                f"{structure.name} cannot be fitted. {' '.join(self.components.notes())} Leave a term out."
            )
        return kept

    @cached_property
    def response(self) -> Array:
        return np.concatenate(
            [design.spec.responses[design.rows, k] for design, k in zip(self.designs, self.traits, strict=True)]
        )

    @cached_property
    def row_slices(self) -> list[slice]:
        """Each trait's rows of the long table."""
        return slices_between(np.cumsum([0, *map(len, self.places)]))

    @cached_property
    def simple(self) -> list[Simple]:
        """Each trait's fit with single variances."""
        fits = []
        for design, trait in zip(self.designs, self.traits, strict=True):
            own = self.components if design is self.whole and not self.field else Components(design)
            fits.append(Simple(own, varying_responses(own, [trait])[1][:, 0]))
        return fits

    def _term(self, structure: Structure) -> Term:
        places = [self.whole.random.index(block) for block, _ in structure.members]
        unit = np.sqrt([simple.variances[place] for simple in self.simple for place in places])
        levels = [
            block.matrix if len(cells) == len(block) else block.matrix[:, cells] for block, cells in structure.members
        ]
        if self.is_multivariate:
            rows = np.arange(len(self.response))
            scatters = (picks(rows[own], len(rows)).T for own in self.row_slices)
            levels = [
                sparse.csc_array(scatter @ levels[0][own]) for scatter, own in zip(scatters, self.places, strict=True)
            ]
        shape = Matrix(self._kind(structure)[0], unit, structure.factors)
        return Term(structure.name, shape, levels, self.whole.loading_of(structure))

    @cached_property
    def _residual_shapes(self) -> list[Matrix]:
        units = np.sqrt([simple.variances[len(self.whole.random) :] for simple in self.simple]).T
        return [Matrix("us" if self.is_multivariate else "diag", unit, definite=True) for unit in units]

    @cached_property
    def independent(self) -> Residual:
        """The residual with no correlation between plots."""
        plots = np.concatenate(self.places)
        traits = np.repeat(np.arange(len(self.places)), list(map(len, self.places)))
        return BetweenTraits(self._residual_shapes, plots, traits, self.whole.groups[plots])

    @cached_property
    def positions(self) -> Array:
        assert self.field is not None
        return self.field.checked_positions(self.whole.rows, self.whole.groups, self.whole.index)

    def _nugget(self) -> Term:
        whole = self.whole
        rows = [np.flatnonzero(whole.groups == group) for group in range(len(whole.residual_names))]
        levels = [sparse.csc_array((picks(own, len(whole.rows)) / np.sqrt(whole.weights[own, None])).T) for own in rows]
        return Term("nugget", Matrix("diag", np.concatenate([shape.unit for shape in self._residual_shapes])), levels)

    @cached_property
    def system(self) -> System:
        whole, field = self.whole, self.field
        residual = (
            Fields(self._residual_shapes, self.positions, whole.groups, field.correlated) if field else self.independent
        )
        terms = [*map(self._term, self.structures), *([self._nugget()] if field and field.nugget else [])]
        fixed = sparse.csc_array(sparse.block_diag([design.fixed.matrix for design in self.designs], format="csc"))
        return System(fixed, terms, residual, whole.weights[np.concatenate(self.places)])

    @cached_property
    def named(self) -> list[Named]:
        groups = [name.removeprefix("Residual") for name in self.whole.residual_names]
        traits = self.trait_names if self.is_multivariate else []
        names = [self.components.names[self.components.blocks.index(each.blocks[0])] for each in self.structures]
        own = [
            Named(
                name if each.is_plain else each.name,
                traits or each.labels,
                slice(0),
                each.across.key if each.across else None,
            )
            for name, each in zip(names, self.structures, strict=True)
        ]
        if self.field and self.field.nugget:
            own.append(Named("nugget", [group[1:-1] for group in groups if group], slice(0)))
        for name, group in zip(self.components.names[len(self.components.blocks) :], groups, strict=True):
            own.append(Named(name, traits, slice(0)))
            own += [Named(direction + group, [], slice(0)) for direction in self.field.directions] if self.field else []
        bounds = self.system.theta_bounds
        return [replace(each, place=slice(bounds[k], bounds[k + 1])) for k, each in enumerate(own)]

    @cached_property
    def names(self) -> list[str]:
        """Of the elements of θ."""
        names = []
        for each, shape in zip(self.named, self.system.shapes, strict=True):
            if not isinstance(shape, Matrix) or not each.labels:
                names.append(each.name)
                continue
            pairs = (dict.fromkeys([each.labels[a], each.labels[b]]) for a, b in zip(*shape.pairs, strict=True))
            names += [f"{each.name}[{', '.join(map(str, pair))}]" for pair in pairs]
        return names

    @cached_property
    def starts(self) -> list[list[Array]]:
        positions = self.positions if self.field else None
        return starting_values(self.system, self.structures, self.simple, self.places, positions, self.field)

    def fixed_equations(self, trait: int) -> Array:
        start = self.system.fixed_part.start + sum(len(design.fixed.names) for design in self.designs[:trait])
        return start + np.arange(len(self.designs[trait].fixed.names))

    def lift(self, trait: int) -> Sparse:
        """From one trait's effects, its terms' cells and then its fixed parameters, to the equations."""
        places = {block: np.zeros(len(block), dtype=np.intp) for block in self.components.blocks}
        for k, structure in enumerate(self.structures):
            levels = self.system.level_slices(k)[trait:] if self.is_multivariate else self.system.level_slices(k)
            for (block, cells), own in zip(structure.members, levels, strict=False):
                places[block][cells] = np.arange(own.start, own.stop)
        return picks(np.concatenate([*places.values(), self.fixed_equations(trait)]), self.system.size)
