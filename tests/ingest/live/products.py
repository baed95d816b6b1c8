"""Real sample fields, re-stamped and indexed as NCEP and ECMWF publish them."""

import json
from datetime import datetime
from functools import cache

from gridmos.ingest.grib import messages as framing

eccodes = framing.library()
LEVELS = (1000, 850, 700, 500)
NCEP_NAMES = {
    (0, 3, 5): "HGT",
    (0, 2, 0): "WDIR",
    (0, 2, 1): "WIND",
    (0, 2, 2): "UGRD",
    (0, 2, 3): "VGRD",
    (0, 0, 0): "TMP",
    (0, 1, 1): "RH",
    (0, 3, 0): "PRES",
    (0, 3, 1): "PRMSL",
    (0, 3, 192): "MSLET",
    (0, 2, 22): "GUST",
    (2, 0, 0): "LAND",
}


def keys(message, *names):
    with framing.opened(message, "sample") as handle:
        return [framing.keys_of(handle)(name) for name in names]


def changed(message, scale=1, **settings):
    """A message with other keys, and its values multiplied by `scale`."""
    with framing.opened(message, "sample") as handle:
        values = None if scale == 1 else eccodes.codes_get_values(handle) * scale
        for name, value in settings.items():
            eccodes.codes_set(handle, name, value)
        if values is not None:
            eccodes.codes_set(handle, "packingType", "grid_simple")
            eccodes.codes_set(handle, "bitsPerValue", 24)
            eccodes.codes_set_values(handle, values)
        return eccodes.codes_get_message(handle)


@cache
def fields_of(path, levels=LEVELS):
    """A sample file's common fields, one a message: at `levels` (hPa), and near the ground."""
    content, found = path.read_bytes(), []
    with path.open("rb") as file:
        places = list(framing.messages(file, str(path)))
    for offset, length, edition in places:
        message = content[offset : offset + length]
        if edition == 1:
            found.append(message)
            continue
        count = len(framing.fields(lambda at, n, m=message: m[at : at + n], length, "", 0))
        parts = (framing.single_field(message, part, "") for part in range(count))
        found += [part for part in parts if all(ncep_words(part, levels))]
    return found


def ncep_words(message, levels=None):
    """An NCEP index's name and level for a field, or None for either."""
    *parameter, kind, level, bottom = keys(
        message,
        *("discipline", "parameterCategory", "parameterNumber"),
        *("typeOfLevel", "level", "bottomLevel"),
    )
    words = {
        "isobaricInhPa": f"{level} mb" if levels is None or level in levels else None,
        "heightAboveGround": f"{level} m above ground",
        "surface": "surface",
        "meanSea": "mean sea level",
        "pressureFromGroundLayer": "30-0 mb above ground" if not bottom else None,
    }
    return NCEP_NAMES.get(tuple(parameter)), words.get(kind)


def stamped(fields, init, lead, member=None):
    start = datetime.fromisoformat(init)
    settings = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": start.hour * 100, "step": lead}
    if member is not None:
        settings |= {"productDefinitionTemplateNumber": 1, "perturbationNumber": member}
    return [changed(message, **settings) for message in fields]


def ncep_file(fields, init, lead, member=None, *, pairs=False):
    """(GRIB, index). With `pairs`, each V shares the message of the U before it."""
    start = f"{datetime.fromisoformat(init):%Y%m%d%H}"
    when = f"{lead} hour fcst" if lead else "anl"
    extra = "" if member is None else f"ENS=+{member}" if member else "ENS=low-res ctl"
    groups = []
    for message in stamped(fields, init, lead, member):
        name, level = ncep_words(message)
        if not (pairs and name == "VGRD" and groups and groups[-1][0][1:] == ("UGRD", level)):
            groups.append([])
        groups[-1].append((message, name, level))
    content, lines = b"", []
    for number, group in enumerate(groups, 1):
        for part, (_, name, level) in enumerate(group, 1):
            label = f"{number}.{part}" if len(group) > 1 else number
            lines.append(f"{label}:{len(content)}:d={start}:{name}:{level}:{when}:{extra}\n")
        content += _joined([message for message, *_ in group])
    return content, "".join(lines).encode()


def ecmwf_file(fields, init, lead):
    """(GRIB, index)."""
    start, content, lines = datetime.fromisoformat(init), b"", []
    for message in stamped(fields, init, lead):
        name, kind, level = keys(message, "shortName", "typeOfLevel", "level")
        line = {"domain": "g", "date": f"{start:%Y%m%d}", "time": f"{start:%H%M}", "type": "fc"}
        line |= {"step": str(lead), "param": name, "levtype": "sfc"}
        if kind == "isobaricInhPa":
            line |= {"levtype": "pl", "levelist": str(level)}
        lines.append(json.dumps(line | {"_offset": len(content), "_length": len(message)}) + "\n")
        content += message
    return content, "".join(lines).encode()


def _joined(messages):
    """One message: the first whole, then sections 4 to 7 of the others."""
    body = messages[0][16:-4]
    for message in messages[1:]:
        at = 16
        while message[at + 4] < 4:
            at += int.from_bytes(message[at : at + 4], "big")
        body += message[at:-4]
    return messages[0][:8] + (len(body) + 20).to_bytes(8, "big") + body + b"7777"
