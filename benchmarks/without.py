"""A command with one fast path put out of use: `python -m benchmarks.without PATH WORDS...`.

A fast path stays only while the same command is a tenth slower without it.
"""

import sys
from dataclasses import dataclass
from unittest import mock

from gridmos.cli import main


@dataclass
class WholeMaps:
    """Stands in for `Program`: each predictor as a whole map, by the same compiled stencils."""

    predictors: list
    coefficients: object
    constant: object

    @classmethod
    def of(cls, predictors, coefficients, constant, frames):
        return cls(predictors, coefficients, constant)

    def __call__(self, frames, rows):
        from gridmos.model.summation import weighted_sum

        def value(predictor):
            return predictor.on_grid(frames)[:, rows]

        shape = value(self.predictors[0]).shape
        return weighted_sum(value, self.predictors, self.coefficients, self.constant, shape)


def left_to_eccodes(form, data, count):
    return None


STAND_INS = {
    "program": ("gridmos.engine.grid_job.Program", WholeMaps),
    "decoder": ("gridmos.ingest.grib.reading.decode_complex", left_to_eccodes),
}

if __name__ == "__main__":
    from gridmos.runtime.process import tune

    name, *words = sys.argv[1:]
    tune()  # as every command does, before it imports NumPy
    with mock.patch(*STAND_INS[name]):
        sys.exit(main(words))
