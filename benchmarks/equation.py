"""What both sides compute: an equation with Best's mix of terms, a list to extract, and fits."""

import numpy as np

FIELDS = [
    *("height@1000", "height@850", "temperature@850", "humidity@850"),
    *(f"{part}@{level}" for level in (925, 850, 500) for part in "uv"),
]
TERMS = [
    *(f"geostrophic_{part}@1000:smooth100km" for part in ("u", "v", "speed")),
    *("geostrophic_u@850:smooth5", "geostrophic_v@850", "geostrophic_speed@850"),
    *("u@925:smooth5", "v@925:smooth5", "speed@925"),
    *("u@850", "v@850", "v@850:smooth5", "speed@850", "speed@850:smooth5"),
    *("speed@500", "vorticity@500:smooth5", "height@850", "temperature@850"),
    *("humidity@850:smooth5", "longitude"),
]
_SIZES = {"height": 1e-3, "temperature": 1e-2, "humidity": 1e-2, "longitude": 1e-2, "vort": 1e-3}
_SCALES = [next((s for name, s in _SIZES.items() if t.startswith(name)), 0.05) for t in TERMS]
COEFFICIENTS = np.vstack(
    [[0.5, -0.5, 6], np.random.default_rng(0).uniform(-1, 1, (20, 3)) * np.c_[_SCALES]]
).round(5)

_PLAIN = [
    *(f"geostrophic_{part}@{level}" for level in (1000, 850) for part in ("u", "v", "speed")),
    *(f"{part}@{level}" for level in (925, 850, 500) for part in ("u", "v", "speed")),
    *("vorticity@500", "vorticity@850", "height@850", "temperature@850", "humidity@850"),
]
EXTRACTED = [*_PLAIN, *(f"{name}:smooth5" for name in _PLAIN)]


def station_samples(folder):
    """(station, case, column): 100 candidates, then three predictands."""
    return np.asarray(np.load(folder / "samples.npy", mmap_mode="r"))


def pooled_sample(folder):
    """500,000 cases."""
    return station_samples(folder)[:500].reshape(500_000, -1)
