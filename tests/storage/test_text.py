import gzip
import subprocess
import sys

import fsspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core import limits
from gridmos.core.errors import InputError
from gridmos.storage.text import decode, read_text, whole_lines

TEXT = "station,name\n07558,Aérodrome \u2013 Millau\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_endings_and_gzip_give_one_text(tmp_path, encoding, ending, pack):
    path = tmp_path / "file.txt"
    path.write_bytes(pack(TEXT.replace("\n", ending).encode(encoding)))
    assert read_text(path) == TEXT


def test_one_stray_byte_or_a_split_accent_leaves_the_rest_right():
    assert (
        decode("Nîmes, Be\u0301ziers, ".encode() + b"S\xe8te", where="x") == "Nîmes, Béziers, Sète"
    )


def test_url():
    fsspec.filesystem("memory").pipe("/text/a.gz", gzip.compress(TEXT.encode()))
    assert read_text("memory://text/a.gz") == TEXT


def test_limits(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(gzip.compress(b"a\n" * 500))
    assert len(read_text(path, max_bytes=1000)) == 1000
    with pytest.raises(InputError, match="limit of 999 bytes"):
        read_text(path, max_bytes=999)
    path.write_text("a\n" + "b" * limits.LINE_BYTES + "\n" + "c" * (limits.LINE_BYTES + 1))
    with pytest.raises(InputError, match="line 3 is longer"):
        read_text(path)


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "cut").write_bytes(gzip.compress(TEXT.encode())[:-12])
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    causes = {"cut": "damaged gzip", "binary": "not a text", "none": "not exist", "": "a folder"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_needs_no_pandas():
    code = "import sys, gridmos.storage.text; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@settings(derandomize=True, database=None, deadline=None)
@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_a_refusal(content):
    try:
        assert "\r" not in decode(content, where="x")
    except InputError as error:
        assert str(error).startswith("x")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_blocks_may_end_anywhere(encoding, ending):
    content = (TEXT * 3).replace("\n", ending).encode(encoding)
    for size in range(4, 12):
        blocks = [content[start : start + size] for start in range(0, len(content), size)]
        pieces = list(whole_lines(blocks, where="x"))
        assert "".join(pieces) == TEXT * 3 and all(piece.endswith("\n") for piece in pieces)
