"""Calibrated surface wind forecasts from weather-model output, by Model Output Statistics.

The names in `__all__` are the public interface, which later releases keep. The modules are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridmos.core import keywords as _keywords
from gridmos.core.errors import GridmosError, GridmosWarning, InputError
from gridmos.core.version import __version__

if TYPE_CHECKING:
    from gridmos import calc
    from gridmos.cli.demo.run import demo
    from gridmos.cli.pipeline import run_pipeline
    from gridmos.cube.reading import open_cube
    from gridmos.equations.files import load_model, save_model
    from gridmos.observations import read_stations
    from gridmos.runtime.schedulers import cluster
    from gridmos.stages.analyse import analyse
    from gridmos.stages.check import check
    from gridmos.stages.describe import describe_model
    from gridmos.stages.draw import draw_map, draw_meteogram
    from gridmos.stages.explain import explain
    from gridmos.stages.export import bulletin, export_cube
    from gridmos.stages.extract import extract
    from gridmos.stages.fields import inspect, open_fields
    from gridmos.stages.forecast import forecast
    from gridmos.stages.mesonet import fetch_mesonet
    from gridmos.stages.observations import read_observations
    from gridmos.stages.replay import replay
    from gridmos.stages.terrain import fetch_terrain
    from gridmos.stages.train import train
    from gridmos.stages.update import update
    from gridmos.stages.verify import verify
    from gridmos.studies.experiment import experiment
    from gridmos.studies.variance import study_variance

__all__ = [
    "GridmosError",
    "GridmosWarning",
    "InputError",
    "__version__",
    "analyse",
    "bulletin",
    "calc",
    "check",
    "cluster",
    "demo",
    "describe_model",
    "draw_map",
    "draw_meteogram",
    "experiment",
    "explain",
    "export_cube",
    "extract",
    "fetch_mesonet",
    "fetch_terrain",
    "forecast",
    "inspect",
    "load_model",
    "open_cube",
    "open_fields",
    "read_observations",
    "read_stations",
    "replay",
    "run_pipeline",
    "save_model",
    "study_variance",
    "train",
    "update",
    "verify",
]

# Each function is imported when it is first used, so that `gridmos --help` starts at once.
_MODULES = {
    "cli.pipeline": "run_pipeline",
    "cube.reading": "open_cube",
    "cli.demo.run": "demo",
    "equations.files": "load_model save_model",
    "stages.describe": "describe_model",
    "observations": "read_stations",
    "runtime.schedulers": "cluster",
    "stages.analyse": "analyse",
    "stages.check": "check",
    "stages.draw": "draw_map draw_meteogram",
    "studies.experiment": "experiment",
    "stages.explain": "explain",
    "stages.export": "bulletin export_cube",
    "stages.extract": "extract",
    "stages.fields": "inspect open_fields",
    "stages.forecast": "forecast",
    "stages.mesonet": "fetch_mesonet",
    "stages.observations": "read_observations",
    "stages.replay": "replay",
    "stages.terrain": "fetch_terrain",
    "stages.train": "train",
    "stages.update": "update",
    "stages.verify": "verify",
    "studies.variance": "study_variance",
}


def _options() -> list[Any]:
    from gridmos.cli.commands import COMMANDS
    from gridmos.cli.options import RUNNING

    return [*RUNNING, *(one for command in COMMANDS.values() for one in command.options)]


_keywords.know_options(_options)


def __getattr__(name: str) -> Any:
    if name == "calc":
        return importlib.import_module("gridmos.calc")
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"gridmos.{module}"), name)
    raise AttributeError(f"module 'gridmos' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
