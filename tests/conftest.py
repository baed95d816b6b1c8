import os
import socket
from pathlib import Path

import pytest

os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    NO_PROXY="127.0.0.1",
    no_proxy="127.0.0.1",
    MPLBACKEND="Agg",
)
LOOPBACK = ("127.0.0.1", "localhost")


@pytest.fixture(scope="session")
def data():
    """The folder of real sample files."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GRIDMOS_SAMPLE_DATA", default)).resolve()
    if not folder.is_dir():
        reason = f"no sample data in {folder}: set GRIDMOS_SAMPLE_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDMOS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def loopback_only():
    """Refuse to look up, bind or connect to any address but this machine's loopback."""

    def check(host):
        if (host.decode() if isinstance(host, bytes) else host) not in LOOPBACK:
            raise PermissionError(f"tests may use 127.0.0.1 only, not {host!r}")

    def guarded(method):
        def call(self, address):
            if self.family in (socket.AF_INET, socket.AF_INET6):
                check(address[0])
            return method(self, address)

        return call

    def look_up(host, *args, real=socket.getaddrinfo, **kwargs):
        check(host)
        return real(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("bind", "connect", "connect_ex"):
            patch.setattr(socket.socket, name, guarded(getattr(socket.socket, name)))
        patch.setattr(socket, "getaddrinfo", look_up)
        yield


@pytest.fixture
def identity(tmp_path):
    """An equation file whose forecast is the model's own 10-m wind."""
    from tests.builders import IDENTITY

    (path := tmp_path / "identity.toml").write_text(IDENTITY)
    return path


@pytest.fixture(scope="module")
def s3():
    """An object store on 127.0.0.1, as a file system."""
    import fsspec
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    with pytest.MonkeyPatch.context() as patch:
        endpoint = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield fsspec.filesystem("s3", use_listings_cache=False)
    moto.stop()
