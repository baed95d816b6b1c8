"""A command with one fast path put out of use: `python -m benchmarks.without PATH WORDS...`.

A fast path stays only while the same command is about a tenth slower without it.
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
        import numpy as np

        from gridmos.geometry.kernels import AT_ONCE, add_four, in_fours

        def value(predictor):
            return np.ascontiguousarray(predictor.on_grid(frames)[:, rows])

        out = np.empty((len(self.constant), *value(self.predictors[0]).shape), np.float32)
        flat, constant = out.reshape(len(out), -1), self.constant.astype(np.float32)
        for k, weights in enumerate(in_fours(self.coefficients)):
            maps = [value(one).ravel() for one in self.predictors[k * AT_ONCE :][:AT_ONCE]]
            add_four(flat, 0, *(maps * AT_ONCE)[:AT_ONCE], weights, constant, k == 0)
        return out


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
