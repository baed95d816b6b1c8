"""Where forecasts are made: target grids, stations, and the ground there."""
