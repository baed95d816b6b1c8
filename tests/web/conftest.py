"""A static host on 127.0.0.1, and Chromium. `make test-web` installs and builds what they need."""

import io
import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

WEBMAP = Path(__file__).parents[2] / "pipelines" / "webmap"
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PATIENCE = 120_000  # milliseconds; WebGL in software is slow on a busy machine
FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if any(part in self.path for part in self.server.broken):
            self.send_error(503)
            return
        if (file := Path(self.translate_path(self.path))).is_file():
            self.server.sent.append((self.path, file.stat().st_size))
        super().do_GET()

    def log_message(self, *_):
        pass


class Host(ThreadingHTTPServer):
    """It lists the path and size of what it `sent`, and fails the paths that are `broken`."""

    request_queue_size = 128

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), partial(Handler, directory=folder))
        self.folder, self.sent, self.broken = folder, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_):
        """A browser hangs up on the requests that it no longer needs."""

    def publish(self, cube):
        (self.folder / "wind.zarr").symlink_to(cube)


class Tab:
    """A page, with all that it complained of or asked another host for."""

    def __init__(self, page, host):
        self.page, self.host, self.errors = page, host, []
        self.expected = ()  # parts of the errors that a test brings about
        page.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", self._check_host)

    def _check_host(self, request):
        if not request.url.removeprefix("blob:").startswith((self.host.url, "data:")):
            self.errors.append(f"asked for {request.url}")

    def open(self, address=""):
        self.page.goto("about:blank")
        self.page.goto(f"{self.host.url}/{address}")
        return self.settle()

    def settle(self):
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false", timeout=PATIENCE)
        return self

    def text(self, selector):
        return self.page.locator(selector).text_content()

    def pixels(self):
        """The map as (row, column, colour)."""
        picture = self.page.screenshot(clip=self.page.locator("#map").bounding_box())
        return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"), int)


@pytest.fixture
def host(tmp_path):
    """It holds the built page."""
    with Host(shutil.copytree(WEBMAP / "dist", tmp_path / "site")) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "Install Chromium, or name it in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS, timeout=PATIENCE)


@pytest.fixture
def tab(browser, host, request):
    """Parametrize it indirectly for another screen."""
    screen = getattr(request, "param", DESKTOP)
    with browser.new_context(locale="en-GB", timezone_id="America/Chicago", **screen) as context:
        context.set_default_timeout(PATIENCE)
        opened = Tab(context.new_page(), host)
        yield opened
    assert [one for one in opened.errors if not any(part in one for part in opened.expected)] == []
