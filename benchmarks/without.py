"""A command with one fast path put out of use: `python -m benchmarks.without PATH WORDS...`.

A fast path stays only while the same command is a tenth slower without it.
"""

import sys
from unittest import mock

from gridmos.cli import main


def left_to_eccodes(form, data, count):
    return None


STAND_INS = {
    "decoder": ("gridmos.ingest.grib.reading.decode_complex", left_to_eccodes),
}

if __name__ == "__main__":
    from gridmos.runtime.process import tune

    name, *words = sys.argv[1:]
    tune()  # as every command does, before it imports NumPy
    with mock.patch(*STAND_INS[name]):
        sys.exit(main(words))
