"""A weighted sum of predictors, made in one compiled call and a few rows at a time.

Whole maps between one stencil and the next would travel to memory and back, and cores would wait
for each other there. So the predictors run once on blank fields, and the stencils that they use
are recorded. Those steps are then repeated on strips that stay in the processor's cache. A
predictor that makes a map in any other way is computed as it is written, and joins the inputs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridmos.core.arrays import Array
from gridmos.geometry import kernels, stencils
from gridmos.geometry.kernels import ADD, AT_ONCE, CURL, GEOSTROPHIC, ROTATE
from gridmos.geometry.mesh import Mesh
from gridmos.geometry.stencils import Step
from gridmos.predictors.frames import Frames
from gridmos.predictors.names import Predictor

STRIP_CELLS = 1 << 16
LEAST_INPUTS = 16  # the kernel is compiled for each count, so counts are rounded up
Input = Callable[[Frames], Array]


@dataclass(frozen=True, eq=False)
class Program:
    """The arrays are as `kernels.run_steps` takes them."""

    inputs: list[Input]
    steps: Array
    numbers: Array
    weights: Array
    constant: Array
    halo: int  # rows that a strip borrows from each side

    @classmethod
    def of(
        cls, predictors: Sequence[Predictor], coefficients: Array, constant: Array, frames: Frames
    ) -> Program:
        """constant + sum of coefficient (term, output) x predictor, for frames like these."""
        terms, inputs, made_by = _record(predictors, frames.mesh, frames.fields)
        steps = list(_in_order(terms, made_by))
        read = {id(one): None for step in steps for one in step.inputs if id(one) in inputs}
        stepped = (p for p, term in zip(predictors, terms, strict=True) if id(term) in made_by)
        return cls(
            [inputs[key] for key in read],
            _numbered(steps, {key: ~k for k, key in enumerate(read)}),
            np.array([step.number for step in steps], np.float32),
            kernels.in_fours(coefficients),
            constant.astype(np.float32),
            max((predictor.reach.cells for predictor in stepped), default=0),
        )

    def __call__(self, frames: Frames, rows: slice) -> Array:
        """The sum as (output, case, row, column), on some `rows` of the frames."""
        maps = [np.require(make(frames), np.float32, ["C", "W", "A"]) for make in self.inputs]
        cases, height, width = maps[0].shape
        count = max(LEAST_INPUTS, 1 << (len(maps) - 1).bit_length())
        out = np.empty((len(self.constant), cases, rows.stop - rows.start, width), np.float32)
        strips = _strips(rows, height, width, self.halo)
        scratch = (self.steps[:, 1:].max() + 1, (strips[:, 1] - strips[:, 0]).max(), width)
        kernels.run_steps(
            self.steps,
            self.numbers,
            self.weights,
            self.constant,
            tuple((maps * count)[:count]),
            self._metrics(frames.mesh),
            strips,
            np.empty(scratch, np.float32),
            out.reshape(len(out), -1),
        )
        return out

    def _metrics(self, mesh: Mesh) -> tuple[Array, Array, Array, Array, Array]:
        """Empty if no step needs them: they take time, and not every projection has them."""
        if {GEOSTROPHIC, CURL, ROTATE}.isdisjoint(self.steps[:, 0].tolist()):
            return (np.empty((0, 0), np.float32),) * 5
        return *mesh.spacing, *mesh.rotation, mesh.geostrophic_factor


def _strips(rows: slice, height: int, width: int, halo: int) -> Array:
    top, bottom = rows.start, rows.stop
    count = max((bottom - top) // max(STRIP_CELLS // width, 4 * halo, 1), 1)
    edges = [top + (bottom - top) * k // count for k in range(count + 1)]
    return np.array(
        [(max(a - halo, 0), min(b + halo, height), a, b) for a, b in itertools.pairwise(edges)]
    )


def _record(
    predictors: Sequence[Predictor], mesh: Mesh, fields: Collection[str]
) -> tuple[list[Array], dict[int, Input], dict[int, Step]]:
    """A blank map for each predictor; and by a map's `id`, how to get it or which step makes it."""
    inputs: dict[int, Input] = {}
    mesh = mesh.rows(0, min(mesh.window.shape[0], 3))

    def blank(make: Input) -> Array:
        values = np.zeros((1, *mesh.window.shape), np.float32)
        inputs[id(values)] = make
        return values

    class Blanks(Frames):
        def fetch(self, name: str) -> Array:
            return blank(partial(_field, name, self.lead, self.run, self.km))

    def repeatable(values: Array) -> bool:
        if step := made_by.get(id(values)):
            return all(map(repeatable, step.inputs))
        return id(values) in inputs

    frames = Blanks(mesh, fields, lambda request: np.empty(0))
    with stencils.recording() as steps:
        results = [
            blank(p.on_grid) if p.reach.everywhere else p.on_grid(frames) for p in predictors
        ]
    made_by = {id(one): step for step in steps for one in step.outputs}
    pairs = zip(predictors, results, strict=True)
    return [one if repeatable(one) else blank(p.on_grid) for p, one in pairs], inputs, made_by


def _field(name: str, lead: int, run: int, km: float, frames: Frames) -> Array:
    return frames.at(lead, run, km)[name]


def _in_order(terms: list[Array], made_by: dict[int, Step]) -> Iterator[Step]:
    """Each step once, just before it is first needed, and the additions among them."""
    taken: set[int] = set()

    def making(values: Array) -> Iterator[Step]:
        if (step := made_by.get(id(values))) and id(step) not in taken:
            taken.add(id(step))
            for one in step.inputs:
                yield from making(one)
            yield step

    for start in range(0, len(terms), AT_ONCE):
        group = terms[start : start + AT_ONCE]
        for term in group:
            yield from making(term)
        yield Step(ADD, tuple((group * AT_ONCE)[:AT_ONCE]), ())  # a repeat has no weight


def _numbered(steps: list[Step], places: dict[int, int]) -> Array:
    """The steps as numbers, given the inputs' `places`. A scratch strip is used again as soon as
    it is free."""
    last_use = {id(one): n for n, step in enumerate(steps) for one in step.inputs}
    table = []
    for n, step in enumerate(steps):
        for one in step.outputs:
            places[id(one)] = next(k for k in itertools.count() if k not in places.values())
        maps = (step.inputs * 2)[:2] + (step.outputs * 2)[:2] if step.outputs else step.inputs
        table.append([step.operation, *(places[id(one)] for one in maps)])
        places = {key: place for key, place in places.items() if last_use.get(key, n) > n}
    return np.array(table)
