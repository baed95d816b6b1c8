import os
import socket
import subprocess
import sys

from gridmos.storage.drafts import new_draft
from gridmos.storage.files import new_file

KILLED_WHILE_WRITING = """
import os, sys
from gridmos.storage.files import new_file
with new_file(sys.argv[1], overwrite=False) as draft:
    draft.write_text("half")
    os._exit(9)
"""


def test_the_next_writer_removes_dead_writers_drafts_and_no_others(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "elsewhere")
        busy, idle = new_draft(tmp_path, "busy.nc"), new_draft(tmp_path, "idle.nc")
    alive, users = new_draft(tmp_path, "alive.nc"), tmp_path / ".gridmos-notes.txt"
    for path in (busy, idle, alive, users):
        path.touch()
    subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, tmp_path / "monday.nc"])
    assert len(list(tmp_path.iterdir())) == 5
    for path in (idle, users):
        os.utime(path, (0, 0))
    with new_file(tmp_path / "tuesday.nc", overwrite=False) as draft:
        draft.write_text("whole")
    assert set(tmp_path.iterdir()) == {busy, alive, users, tmp_path / "tuesday.nc"}
