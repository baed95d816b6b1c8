"""What each variable of a model is: its `long_name`, and its `units` where it has one kind."""

from __future__ import annotations

import xarray as xr

from gridmos.model.predictands import Predictand
from gridmos.sites import ground

OF_OUTPUT = "the predictand's"  # units
TIME = "seconds since 1970-01-01 UTC"
STATIONS = {"station": "training station", "running_station": "updated station"}
OF_STATION = {
    "lat": ("latitude", "degrees_north"),
    "lon": ("longitude", "degrees_east"),
    "elev_m": ("elevation", "m"),
    "name": ("name", ""),
    "region": ("region", ""),
    "model_terrain": ("height of the weather model's ground", "m"),
    "afloat": ("1 on open water, and 0 on land", "1"),
    "sea_fraction": ("share of water nearby", "1"),
    **{name: (f"the site constant {name}", "1") for name in (*ground.RELIEF, *ground.WATER)},
}
CHECKED = {"station": "in training", "running_checked": "at the last update"}
OF_CHECK = {
    "cases": ("reports that were searched for faults", "1"),
    "speed_ratio": ("mean reported speed over the weather model's", "1"),
    "turn": ("clockwise turn of the reported wind from the weather model's", "degree"),
    "clock_shift": ("how far ahead the station's clock seems to be", "h"),
    "error": ("mean absolute error of forecasts that had not seen their reports", OF_OUTPUT),
    "raw_error": ("mean absolute error of the weather model", OF_OUTPUT),
    "fault": ("the fault that was found, or empty text", ""),
    "withheld": ("1 if the station's reports were not learnt from", "1"),
    "sound": ("1 if the user vouched for the station", "1"),
}
MAPS = {
    "terrain": ("height of the ground", "m"),
    "land": ("share of land", "1"),
    "model_terrain": ("height of the weather model's ground", "m"),
}
MEANINGS = {
    # The equations
    "stratum": ("the cases that an equation serves", ""),
    "term": ("a predictor, or a product of predictors", ""),
    "output": ("what an equation gives", ""),
    "candidate": ("a term that was offered", ""),
    "region": ("region of the station list", ""),
    "coefficient": ("pooled coefficient, with the first guess; output units per term_units", ""),
    "first_guess": ("the part of the coefficient that is the weather model's own forecast", "1"),
    "trust": ("share of the fitted correction that cross-validation kept", "1"),
    "term_units": ("units of the term", ""),
    "term_mean": ("mean of the term in training, in term_units", ""),
    "term_deviation": ("standard deviation of the term in training, in term_units", ""),
    "stratum_backup": ("rank as a backup equation; 0 if it is none", "1"),
    "stratum_needs": ("optional inputs that the equation needs", ""),
    "stratum_lead": ("lead that the equation serves; missing for any", "h"),
    "stratum_cycle": ("UTC hour of the runs that the equation serves; missing for any", "h"),
    "stratum_season": ("season: 0 DJF, 1 MAM, 2 JJA, 3 SON; missing for any", "1"),
    "stratum_half_year": ("0 October-March, 1 April-September; missing for any", "1"),
    "stratum_region": ("number of the region; missing for any", "1"),
    "stratum_surface": ("0 land, 1 ocean; missing for any", "1"),
    "stratum_speed": ("0 under 10 kt, 1 10-20 kt, 2 over 20 kt; missing for any", "1"),
    # Their limits
    "factor": ("a predictor that terms are made from", ""),
    "bound": ("end of a range", ""),
    "factor_range": ("range within which a predictor is held, in its own units", ""),
    "strongest": ("raw forecast beyond which corrections stop growing", OF_OUTPUT),
    "station_strongest": ("raw forecast beyond which a station's corrections stop", OF_OUTPUT),
    # Stations' corrections, and their analysis
    "local_term": ("a term whose coefficient differs between stations", ""),
    "site_constant": ("a predictor that does not change with time", ""),
    "station_constant": ("value of a site constant at the station, in its own units", ""),
    "station_cases": ("observations used in training", "1"),
    "station_has_history": ("1 if the station has corrections of its own", "1"),
    "station_correction": ("what is added to the pooled coefficient at the station", ""),
    "station_reporting_margin": ("excess over the mean wind from which gusts are given", "m s-1"),
    "analysed_term": ("a term whose corrections are carried to other places", ""),
    "analysed_correction": ("correction to a coefficient that is carried to other places", ""),
    "analysis_error_ratio": ("variance of a correction's noise over that of its signal", "1"),
    "scale": ("distance in km, height in m, or difference in sea fraction", ""),
    "analysis_scale": ("separation over which corrections lose their likeness", ""),
    # The cells of a gridded analysis
    "cell_coefficient": ("correction of a cell, with its trust; output units per term units", ""),
    "cell_support": ("1 where the analysis has taught something, and else 0", "1"),
    "cell_variance_offset": ("what a cell adds to the logarithm of the variance", "1"),
    "cell_term": ("a predictor, or a product of predictors, of the cells", ""),
    "cell_output": ("an output that the cells correct", ""),
    "cell_needs": ("optional inputs that an equation of the cells needs", ""),
    "cell_trust": ("share of the cells' fitted correction that cross-validation kept", "1"),
    "cell_factor": ("a predictor that the cells' terms are made from", ""),
    "cell_factor_range": ("range within which the cells hold a predictor, in its own units", ""),
    "cell_strongest": ("raw forecast beyond which the cells' corrections stop growing", OF_OUTPUT),
    "cell_cross_validation": ("error against analyses that the fit did not see", OF_OUTPUT),
    "cell_scored_forecast": ("the forecast that is scored against the analysis", ""),
    "cell_score": ("measure of error against the analysis", ""),
    "cell_x": ("x in the crs of the analysis", ""),
    "cell_y": ("y in the crs of the analysis", ""),
    # How well it fits
    "mean": ("mean of the observations", OF_OUTPUT),
    "standard_deviation": ("standard deviation of the observations", OF_OUTPUT),
    "standard_error": ("root-mean-square error of the pooled equation in training", OF_OUTPUT),
    "station_error": ("root-mean-square error of the stations' equations in training", OF_OUTPUT),
    "correlation": ("multiple correlation of the pooled equation in training", "1"),
    "cross_validation": ("error on cases that the fit did not see", OF_OUTPUT),
    "scored_forecast": ("the forecast that is scored", ""),
    "scored_cases": ("the cases that are scored", ""),
    "score": ("measure of error", ""),
    "step_stratum": ("number of the stratum that was screened", "1"),
    "step_station": ("number of the station that was screened; -1 for the pooled equation", "1"),
    "step_outputs": ("the outputs that were screened on", ""),
    "step_cases": ("observations in the screening", "1"),
    "step_term": ("the term that entered or left", ""),
    "step_action": ("what screening did with the term", ""),
    "step_f": ("F statistic of the term", "1"),
    "step_critical_f": ("F statistic that the term had to pass", "1"),
    "step_explained": ("share of variance explained after the step", "1"),
    # Its uncertainty
    "variance_output": ("an output whose error is modelled", ""),
    "covariate": ("something on which the size of the error depends", ""),
    "scalar": ("an output that gets quantiles", ""),
    "place_kind": ("kind of place", ""),
    "quantile_level": ("cumulative probability", "1"),
    "variance_coefficient": ("coefficient of the logarithm of the error's variance", ""),
    "variance_standard_error": ("standard error of variance_coefficient", ""),
    "variance_station_offset": ("what a station adds to the logarithm of the variance", "1"),
    "variance_largest_size": ("forecast beyond which the spread grows in proportion", OF_OUTPUT),
    "variance_widest_spread": ("ensemble spread that is assumed for a lone member", OF_OUTPUT),
    "error_quantile": ("quantile of the error over its standard deviation", "1"),
    # Faulty stations
    "station_fault": ("the station's fault as it was last checked, or empty text", ""),
    "running_checked": ("id of a station that the last update checked", ""),
    **{
        f"{dim}_check_{column}": (f"{title}, {when}", units)
        for dim, when in CHECKED.items()
        for column, (title, units) in OF_CHECK.items()
    },
    # Its updates
    "running_bias": ("running bias, forecast minus observed, which is subtracted", OF_OUTPUT),
    "running_output": ("an output that is learnt daily", ""),
    "running_scalar": ("an output whose intervals track their misses", ""),
    "running_term": ("a term that is learnt daily, from the trained model's forecast", ""),
    "running_shared": ("daily coefficient that all places share", ""),
    "running_own": ("what is added to the shared daily coefficient at the station", ""),
    "running_carried": ("mean of the station's own daily correction, if it is carried", OF_OUTPUT),
    "running_carried_ratio": ("variance of running_carried's noise over that of its signal", "1"),
    "running_carried_scale": ("separation over which running_carried loses its likeness", ""),
    "running_width": ("factor on the trained model's spread", "1"),
    "running_xx": ("weighted sum of the products of the daily terms, on the summed days", ""),
    "running_xy": ("weighted sum of the daily terms times the error, on the summed days", ""),
    "running_summed_width": ("running_width as it was after the summed days", "1"),
    "running_summed_until": (f"end of the summed days, in {TIME}", ""),
    "running_case_station": ("recent case: number of its running_station", "1"),
    "running_case_valid": (f"recent case: valid time, in {TIME}", ""),
    "running_case_lead": ("recent case: lead", "s"),
    "running_case_member": ("recent case: ensemble member", "1"),
    "running_case_offset": ("recent case: time from the valid time to the report", "s"),
    "running_case_raw": ("recent case: first guess", OF_OUTPUT),
    "running_case_forecast": ("recent case: the trained model's forecast", OF_OUTPUT),
    "running_case_observed": ("recent case: the report", OF_OUTPUT),
    "running_case_reach": ("recent case: from that forecast up to its 90th percentile", OF_OUTPUT),
    "running_cell_term": ("a term that each cell learns daily", ""),
    "running_cell_coefficients": ("daily coefficient of the cell", ""),
    "running_cell_xx": ("weighted sum of the products of the cell's daily terms", ""),
    "running_cell_xy": ("weighted sum of the cell's daily terms times its error", ""),
    "running_cell_seen": (f"valid time in {TIME}, lead in seconds and member of a recent case", ""),
    "running_cell_width": ("factor on the spread, where that is of the analysis", "1"),
    "running_cell_case_weight": ("sum of the weights of the cells' cases", "1"),
    "running_cell_analysis_weight": ("sum of the weights of their analyses", "1"),
    "running_cell_half_life_days": ("half-life of those weights, in days", ""),
    "running_sum": ("weighted sum of the errors", OF_OUTPUT),
    "running_weight": ("sum of the errors' weights", "1"),
    "running_lead": ("lead whose errors were folded in", "s"),
    "running_time": (f"valid time that the weights refer to, in {TIME}", "s"),
    "running_start": (f"valid time of the first error, in {TIME}", "s"),
    "running_through": (f"valid time of the last error, in {TIME}", "s"),
    "running_analysed": ("1 if the station's bias is carried to other places", "1"),
    "running_error_ratio": ("variance of a running bias's noise over that of its signal", "1"),
    "running_scale": ("separation over which running biases lose their likeness", ""),
    **{dim: (f"id of the {what}", "") for dim, what in STATIONS.items()},
    **{
        f"{dim}_{column}": (f"{what}: {title}", units)
        for dim, what in STATIONS.items()
        for column, (title, units) in OF_STATION.items()
    },
    **MAPS,
    **{f"{name}_{axis}": (f"{axis} in the crs of {name}", "") for name in MAPS for axis in "xy"},
}


def described(model: xr.Dataset, predictand: Predictand) -> xr.Dataset:
    """A copy whose variables say what they are."""
    model = model.copy()
    others = [str(o) for o in model["output"].values if o not in predictand.outputs]
    for name in MEANINGS.keys() & model.variables.keys():
        variable, (title, units) = model.variables[name], MEANINGS[name]
        if units == OF_OUTPUT:
            units = predictand.units
            if others and "output" in variable.dims:
                title += "; but turning is in degrees, and probabilities are shares"
        variable.attrs |= {"long_name": title} | ({"units": units} if units else {})
    return model
