"""The names that a reader sees for score columns."""

from __future__ import annotations

import re

_LABELS = {
    "n": "Cases",
    "n_vector": "Vector cases",
    "n_direction": "Direction cases",
    "method": "Method",
    "station": "Station",
    "name": "Name",
    "lead_hours": "Lead (h)",
    "vector_rmse": "Vector RMSE (m/s)",
    "speed_mae": "Speed MAE (m/s)",
    "speed_rmse": "Speed RMSE (m/s)",
    "speed_bias": "Speed bias (m/s)",
    "direction_mae": "Direction MAE (°)",
    "direction_rmse": "Direction RMSE (°)",
    "direction_within_30": "Within 30° at 10 kt or more (%)",
    "speed_mean": "Mean forecast speed (m/s)",
    "obs_speed_mean": "Mean observed speed (m/s)",
    "uv_speed_bias": "Bias of speed from u and v (m/s)",
    "percent_correct_glahn": "Correct, Glahn's categories (%)",
    "heidke_glahn": "Heidke skill, Glahn's categories",
    "percent_correct_best": "Correct, Best's categories (%)",
    "heidke_best": "Heidke skill, Best's categories",
    "speed_crps": "Speed CRPS (m/s)",
    "u_crps": "u CRPS (m/s)",
    "v_crps": "v CRPS (m/s)",
    "brier_octants": "Brier score, octants",
    "octants": "Direction octants",
    "pressure_change_rmse": "RMSE (hPa)",
    "pressure_change_mae": "MAE (hPa)",
    "pressure_change_bias": "Bias (hPa)",
    "pressure_change_correlation": "Correlation",
    "pressure_change_variance_explained": "Variance explained (%)",
    "pressure_change_skill": "Skill against no change (%)",
}
_PATTERNS = {
    r"coverage_(.+)_(.+)": r"Inside the \1 to \2% interval (%)",
    r"brier_speed_above_(.+)": r"Brier score, above \1 m/s",
    r"speed_above_(.+)": r"Speed above \1 m/s",
}


def label(column: str) -> str:
    """A column's name in words, with its unit. An unknown one is left as it is."""
    for pattern, words in _PATTERNS.items():
        if match := re.fullmatch(pattern, column):
            return match.expand(words)
    return _LABELS.get(column, column)


def short(text: object, most: int = 28) -> str:
    """A user's text as one printable line that fits in a chart."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= most else line[: most - 1] + "…"
