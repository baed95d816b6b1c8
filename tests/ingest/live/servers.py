"""A loopback stand-in for the model buckets and the Iowa Mesonet.

    with Server() as server:
        for name, value in server.environment(tmp_path / "cache").items():
            monkeypatch.setenv(name, value)      # every mirror, and the cache
        server.publish_gfs(data, recent_run(), leads=range(0, 49, 3))
        server.publish_mesonet("IA_ASOS", stations, reports)

`stations` has station, lat and lon, and may have elev_m and name. `reports` has station, valid
(UTC), drct and sknt, and may have gust and mslp. `server.log` lists what was asked and sent.
"""

import hashlib
import json
import re
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

import pandas as pd

from tests.ingest.live import products

GFS_SAMPLE = "grids/gfs_2p5_2011100800_f072_multifield.grb"
MIRRORS = ("GFS", "HRRR", "GEFS", "IFS", "AIFS", "RTMA", "URMA", "NBM", "RRFS", "MESONET")
ASOS = "cgi-bin/request/asos.py"


class Served(NamedTuple):
    key: str
    query: dict
    range: str | None
    status: int
    size: int


def recent_run():
    """The start of a six-hourly run 6 to 12 hours ago, which `--init latest` will find."""
    time = datetime.now(UTC) - timedelta(hours=6)
    return f"{time:%Y-%m-%d}T{time.hour // 6 * 6:02}"


def gfs_key(init, lead):
    start = datetime.fromisoformat(init)
    return f"gfs.{start:%Y%m%d}/{start:%H}/atmos/gfs.t{start:%H}z.pgrb2.0p25.f{lead:03}"


class Server:
    def __init__(self, clock=time.time):
        self.files, self.log, self.faults = {}, [], []
        self.ignores_ranges = False
        self.states_versions = True
        self.reports = pd.DataFrame(columns=["station", "valid"])
        self.clock, self._last_query = clock, float("-inf")
        self._lock = threading.Lock()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._http.shutdown()
        self._http.server_close()

    def environment(self, cache):
        mirrors = {f"GRIDMOS_MIRROR_{name}": self.url for name in MIRRORS}
        return mirrors | {"GRIDMOS_CACHE": str(cache), "NO_PROXY": "127.0.0.1"}

    def publish(self, key, content, index):
        """A GRIB file, and its index under the name that the index's style implies."""
        name = key.replace(".grib2", ".index") if index.startswith(b"{") else f"{key}.idx"
        self.files |= {key: content, name: index}

    def publish_gfs(self, data, init, *, leads, scale=1, levels=products.LEVELS):
        """The real 2.5-degree GFS sample at each lead of run `init`, its winds times `scale`."""
        fields = products.fields_of(data / GFS_SAMPLE, tuple(levels))
        if scale != 1:
            winds = [products.ncep_words(one)[0] in ("UGRD", "VGRD") for one in fields]
            pairs = zip(fields, winds, strict=True)
            fields = [products.changed(one, scale) if wind else one for one, wind in pairs]
        for lead in leads:
            self.publish(gfs_key(init, lead), *products.ncep_file(fields, init, lead))

    def publish_mesonet(self, network, stations, reports=None):
        features = [
            {
                "id": row["station"],
                "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]},
                "properties": {
                    "sid": row["station"],
                    "sname": row.get("name", row["station"]),
                    "elevation": row.get("elev_m"),
                    "network": network,
                    "archive_begin": row.get("archive_begin"),
                    "archive_end": row.get("archive_end"),
                },
            }
            for row in json.loads(stations.to_json(orient="records"))
        ]
        listed = json.dumps({"type": "FeatureCollection", "features": features})
        self.files[f"geojson/network/{network}.geojson"] = listed.encode()
        if reports is not None:
            reports = reports.assign(valid=pd.to_datetime(reports["valid"]))
            self.reports = pd.concat([self.reports, reports]) if len(self.reports) else reports

    def fail(self, pattern, *faults, headers=None):
        """Answer the next requests whose key matches with these: a status, or "cut"."""
        self.faults += [(pattern, fault, headers or {}) for fault in faults]

    def grib_requests(self):
        return [one for one in self.log if not one.key.endswith((".idx", ".index"))]

    def answer(self, target, byte_range):
        """(status, headers, body, whether to cut the connection midway)."""
        key, query = urlsplit(target).path.lstrip("/"), parse_qs(urlsplit(target).query)
        with self._lock:
            planned = next((one for one in self.faults if re.search(one[0], key)), None)
            if planned:
                self.faults.remove(planned)
            if planned and planned[1] != "cut":
                status, headers, body = planned[1], planned[2], b"Slow down"
            elif key == ASOS:
                status, headers, body = self._asos(query)
            else:
                status, headers, body = self._file(key, byte_range)
            self.log.append(Served(key, query, byte_range, status, len(body)))
        return status, headers, body, bool(planned) and planned[1] == "cut"

    def _file(self, key, byte_range):
        if key not in self.files:
            return 404, {}, b"NoSuchKey"
        content = self.files[key]
        headers = {"ETag": hashlib.md5(content).hexdigest()} if self.states_versions else {}
        if not byte_range or self.ignores_ranges:
            return 200, headers, content
        first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", byte_range).groups()
        first, last = int(first), min(int(last or len(content)), len(content) - 1)
        if first > last:
            return 416, {"Content-Range": f"bytes */{len(content)}"}, b""
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        return 206, headers, content[first : last + 1]

    def _asos(self, query):
        previous, self._last_query = self._last_query, self.clock()
        if self._last_query - previous < 0.5:
            return 429, {}, b"Too many requests"
        ids = ",".join(query.get("station", [])).split(",")
        start, end = (pd.Timestamp(query[name][0]).tz_convert(None) for name in ("sts", "ets"))
        if not all(re.fullmatch("[A-Z0-9_]{3,4}", one) for one in ids):
            return 422, {}, b"Invalid station"
        if (end.year - start.year) * len(ids) > 1000:
            return 400, {}, b"Too many station-years"
        rows = self.reports[self.reports["station"].isin(ids)]
        rows = rows[(rows["valid"] >= start) & (rows["valid"] < end)].sort_values("valid")
        text = rows.reindex(columns=["station", "valid", *query["data"]]).to_csv(
            index=False,
            na_rep={"empty": "", "null": "null"}.get(query.get("missing", [""])[0], "M"),
            float_format="%.2f",
            date_format="%Y-%m-%d %H:%M",
        )
        return 200, {"Content-Type": "text/plain"}, text.encode()


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self):
        status, headers, body, cut = self.server.owner.answer(self.path, self.headers["Range"])
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if cut else body)

    def log_message(self, *_):
        pass
