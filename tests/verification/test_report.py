import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import InputError
from gridmos.plots.outlines import outlines
from gridmos.plots.report.station_map import unwrapped
from gridmos.verification.roses import rose_counts, rose_shares
from gridmos.verification.scores import score_table
from tests.verification.whole import html_report

ODD = r"_<b>$\x$ & 風"
STATIONS = pd.DataFrame(
    {"station": [ODD, "B"], "name": [ODD, None], "lat": [40.0, 44.0], "lon": [-100.0, 285.0]}
)


def pictures(html):
    """The text in each picture, which must be well-formed SVG."""
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', html)
    return ["".join(ElementTree.fromstring(base64.b64decode(x)).itertext()) for x in found]


def headings(html):
    return re.findall("<h2>(.*?)</h2>", html)


@pytest.fixture(scope="module")
def pairs(make_pairs):
    pairs = make_pairs({ODD: 1, "raw model": 2}, stations=(ODD, "B", "C"))
    return pairs.assign(u_sd=1.0, speed_p10=1.0, speed_p90=9.0, prob_speed_above_10=0.1)


@pytest.fixture(scope="module")
def html(pairs):
    table = pd.DataFrame({ODD: [ODD], "coefficient": [1.5e-7]}, index=["u@10m"])
    return html_report(pairs, stations=STATIONS, tables={ODD: table}, title=ODD, notes=[ODD])


def test_the_page_has_every_part(html, pairs):
    assert headings(html)[:-1] == [
        "Overall scores",
        "Differences",
        "Warnings",
        "Scores by lead",
        "Scores by station",
        "Wind roses",
        "Reliability",
        "PIT histograms",
    ]
    for text in (
        f"<td>{score_table(pairs).vector_rmse[1]:.3f}<",
        "1.5e-07",
        "u@10m",
        "position: C",
    ):
        assert text in html


def test_user_text_stays_text_and_nothing_is_fetched(html):
    assert not re.search(r'<b>|<script|<link|url\(|(src|href)="(?!data:|#)', html)
    assert all(ODD in text for text in pictures(html)[1:])


def test_pressure_at_one_station_for_one_day(make_pairs):
    cases = make_pairs({"dynamic": 1}, days=1, stations=("B",), leads=(24,))
    cases = cases[["method", "station", "init_time", "lead_hours", "valid_time"]]
    html = html_report(cases.assign(pressure_change=1.0, obs_pressure_change=2), stations=STATIONS)
    assert headings(html) == ["Overall scores", "Scores by lead", "Scores by station"]
    assert "Skill against no change (%)</td><td>75.0<" in html
    assert "too few days for intervals" in html
    assert "RMSE (hPa)" in pictures(html)[1]


def test_a_rose_counts_calms_in_its_total():
    shares = rose_shares(rose_counts(np.array([0, 1, 5, 20]), np.array([np.nan, 350, 10, 270])))
    assert (shares[0, 0], shares[2, 0], shares[5, 9], shares.sum()) == (25, 25, 25, 75)


def test_stations_stay_together_across_either_seam():
    assert unwrapped(np.array([178.0, -179])) == pytest.approx([178, 181])
    assert unwrapped(np.array([359.0, 2])) == pytest.approx([-1, 2])


@pytest.mark.parametrize("resolution", ["low", "intermediate"])
def test_outlines_pass_known_places(resolution):
    lines = outlines(resolution)
    places = {"coast": (-5.7, 50.07), "countries": (-110, 49), "states": (-109.05, 37)}
    for kind, place in places.items():
        assert np.hypot(*(np.concatenate(lines[kind]) - place).T).min() < 0.2
        assert max(np.abs(np.diff(line, axis=0)).max() for line in lines[kind]) < 10
    with pytest.raises(InputError, match="resolution 'full'"):
        outlines("full")


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_chromium_shows_the_page(html, tmp_path):
    (tmp_path / "report.html").write_text(html, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.getuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=90).stdout.decode()
    assert r"<h1>_&lt;b&gt;$\x$ &amp; 風</h1>" in dom
    assert (dom.count("<img"), dom.count("<section")) == (6, 9)
