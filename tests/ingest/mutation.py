"""Damage GRIB messages at random, and read each: it must give ecCodes's values or be refused.

    python -m tests.ingest.mutation COUNT [FIRST_SEED]

It runs in a process of its own, under caps on memory and on the time for each message, and prints
each seed before trying it, so that the last line of a crash says how to repeat it.
"""

import faulthandler
import resource
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from gridmos import InputError
from gridmos.geometry.grid import Window
from gridmos.ingest.files import InputFile
from gridmos.ingest.grib.messages import single_field
from gridmos.ingest.grib.scanning import scan_grib
from gridmos.ingest.records import Reading
from tests.builders import grib_keys, grib_with

MEMORY, SECONDS = 4 << 30, 30
COMPLEX = {"packingType": "grid_complex_spatial_differencing"}
LAMBERT = {"gridType": "lambert", "Nx": 16, "Ny": 31, "DxInMetres": 3e4, "DyInMetres": 3e4}
LAMBERT |= {"Latin1InDegrees": 30, "Latin2InDegrees": 60, "LoVInDegrees": 10}


def originals():
    """Messages of each packing, most of them in the one that gridmos decodes itself."""
    values = 270 + np.random.default_rng(0).normal(0, 0.3, 16 * 31).cumsum()
    gappy = np.where(np.arange(values.size) % 7, values, 9999)
    field = {"shortName": "t", "typeOfLevel": "isobaricInhPa", "level": 850, "bitsPerValue": 12}
    new, old = (grib_with(f"regular_ll_pl_grib{k}", values, **field) for k in (2, 1))
    ours = [grib_with(new, values, **COMPLEX, orderOfSpatialDifferencing=k) for k in (1, 2)]
    ours.append(grib_with(ours[1], values, **LAMBERT))
    others = ("grid_complex", "grid_jpeg", "grid_ccsds", "grid_png")
    return [
        *ours * 3,
        *(grib_with(new, values, packingType=packing) for packing in others),
        *(grib_with(one, gappy, bitmapPresent=1) for one in (new, old, ours[1])),
        *(grib_with(one, values, gridType="rotated_ll") for one in (new, old)),
        grib_with("regular_gg_pl_grib2", np.resize(values, 64 * 128), **field),
        new,
        old,
    ]


def damaged(messages, random):
    """Two messages in a row. Most of the harm falls on headers, where it does most."""
    first = messages[random.integers(len(messages))]
    content = bytearray(first + messages[0])
    for _ in range(random.integers(1, 4)):
        at = int(random.integers(min(260, len(first)) if random.random() < 0.8 else len(first)))
        kind, size = random.integers(20), int(random.integers(1, 5))
        if kind < 8:
            content[at] = random.integers(256)
        elif kind < 13:
            content[at] ^= 1 << random.integers(8)
        elif kind < 17:
            content[at : at + size] = bytes([random.choice([0, 255])]) * size
        elif kind == 17:
            content[at:at] = random.bytes(size)
        elif kind == 18:
            del content[at : at + size]
        else:
            return bytes(content[: random.integers(1, len(content))])
    return bytes(content)


def outcome(path):
    """Whether the file was read, refused, or had a message passed over. Anything else raises."""
    try:
        records = scan_grib(InputFile.at(str(path)), Reading()).records
        maps = [
            r.ref.reader.read([r.ref.position], Window.whole(r.ref.reader.grid)) for r in records
        ]
    except InputError as error:
        if path.name not in str(error):
            raise
        return "refused"
    for (reader, (offset, length, part)), ours in zip((r.ref for r in records), maps, strict=True):
        message = single_field(path.read_bytes()[offset : offset + length], part, "")
        (truth,) = grib_keys(message, "values")
        truth = np.where(truth == 9999, np.nan, truth * reader.unpack.scale + reader.unpack.offset)
        layout, whole = reader.stored.layout, Window.whole(reader.grid)
        truth = layout.arrange(reader.stored.rows(truth)[layout.stored(whole)], whole)
        np.testing.assert_allclose(ours[0], truth, rtol=1e-5, atol=1e-4)
    return "read" if len(records) == 2 else "passed over"


def main(count, first=0):
    messages, outcomes = originals(), Counter()
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "damaged.grib")
        for message in messages:
            path.write_bytes(message * 2)
            assert outcome(path) == "read"
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        for seed in range(first, first + count):
            print(seed, flush=True)
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            path.write_bytes(damaged(messages, np.random.default_rng(seed)))
            outcomes[outcome(path)] += 1
    print(dict(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
