"""A stored model means the same for ever, and these comparisons would see it if it did not."""

import functools

import numpy as np
import pytest

import gridmos
from tests.formats.samples import FORECASTS, NAMES, Inputs, Sample, cube_of, differences, result

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")

# The variables that no forecast reads, by the result that does. Forecasts read all the others.
READ_ONLY_BY = {
    "described": """cross_validation mean scale score scored_cases scored_forecast
        standard_deviation standard_error station_error step_action step_cases step_critical_f
        step_explained step_f step_outputs step_station step_stratum step_term
        stratum term_units term_deviation station_check_cases station_check_clock_shift
        station_check_error station_check_fault station_check_raw_error station_check_sound
        station_check_speed_ratio station_check_turn station_check_withheld variance_output
        running_checked running_checked_check_cases running_checked_check_clock_shift
        running_checked_check_error running_checked_check_fault running_checked_check_raw_error
        running_checked_check_sound running_checked_check_speed_ratio running_checked_check_turn
        running_checked_check_withheld""",
    "updated": """running_lead running_start running_sum running_through running_weight
        station_reporting_margin running_case_forecast running_case_lead running_case_observed
        running_case_raw running_case_reach running_case_station running_case_valid
        running_summed_until
        running_summed_width running_xx running_xy""",
    "bias-field": "term_mean",
}
# Those whose values no result depends on. Only the model's fingerprint sees most of them.
UNREAD = """bound candidate correlation place_kind running_station_name running_station_region
    scalar station_name variance_standard_error region running_output running_scalar running_term
    station_fault cell_cross_validation cell_score cell_scored_forecast cell_trust
    cell_output"""
# Those that `update` reads, but on which no sample's result depends
UNGUARDED = "running_case_member running_case_offset"
# The search for a sample that notices a change is short if it starts with these
TRIED_FIRST = ["2-few-stations", "2-terrain", "2-by-cycle-and-region", "2-updated", "3-terrain"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return Inputs.unpacked(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return {name: Sample.unpacked(name, tmp_path_factory.mktemp(name)) for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_model_gives_what_it_gave(name, samples, inputs):
    sample = samples[name]
    found = {
        kind: differences(kind, then, result(kind, sample.model, sample.use, inputs))
        for kind, then in sample.results.items()
    }
    assert not any(found.values()), found
    if sample.use.on_grids:  # or its cube would take no more runs
        assert cube_of(sample.model, sample.use, inputs).equations_hash == sample.fingerprint


def test_there_are_samples_of_the_format_that_train_writes(inputs):
    model = gridmos.train(
        inputs.main, stations=inputs.stations, observations=inputs.reports, predictors=["speed@10m"]
    )
    assert f"{model.attrs['gridmos_model_format']}-local" in NAMES


def spoilt(variable):
    """Other values of the same type: a mild change, so that it is seldom simply refused."""
    values = variable.values
    if values.dtype.kind == "f" and np.abs(values).max() < 1:  # such as the hills' exposure
        values = values + 0.9
    elif values.dtype.kind == "f":
        values = 0.8 * values + 0.1
    elif values.dtype.kind in "iu" and np.isin(values, (0, 1)).all():
        values = 1 - values
    elif values.dtype.kind in "iu" and 0 < values.min() < 1e9:  # counts and leads
        values = values * (np.arange(values.shape[-1]) % 2).astype(values.dtype)
    elif values.dtype.kind in "iu":
        values = np.where(np.abs(values) > 1e9, values + 10 * 86400, 0).astype(values.dtype)
    elif np.unique(values).size > 1:
        values = np.roll(values, 1)
    else:
        values = np.full(values.shape, "other")
    return variable.copy(data=values)


def is_noticed(model, kind, sample, inputs):
    try:
        now = result(kind, model, sample.use, inputs)
    except (gridmos.GridmosError, LookupError, ValueError):  # parts that no longer fit together
        return True
    return bool(differences(kind, sample.results[kind], now))


def test_spoiling_any_variable_is_noticed(samples, inputs):
    load = functools.cache(lambda name: gridmos.load_model(samples[name].model))
    names = [*TRIED_FIRST, *(name for name in NAMES if name not in TRIED_FIRST)]
    stored = {str(variable) for name in NAMES for variable in load(name).variables}
    reader = {variable: kind for kind, some in READ_ONLY_BY.items() for variable in some.split()}
    unread = {*UNREAD.split(), *UNGUARDED.split()}
    assert {*reader, *unread} <= stored

    def noticed(variable):
        for name in names:
            for kind in [reader[variable]] if variable in reader else FORECASTS:
                if variable in load(name).variables and kind in samples[name].results:
                    model = load(name).assign({variable: spoilt(load(name).variables[variable])})
                    if is_noticed(model, kind, samples[name], inputs):
                        return True
        return False

    assert [one for one in sorted(stored - unread) if not noticed(one)] == []


@pytest.mark.parametrize("name", ["1-local", "2-local", "2-bias-field", "2-no-first-guess"])
def test_the_analysis_acts_between_the_stations(name, samples, inputs):
    sample = samples[name]
    model = gridmos.load_model(sample.model)
    model["analysed_correction"] *= 1.1
    assert is_noticed(model, "places", sample, inputs)
    assert is_noticed(model, "area", sample, inputs)


def test_a_model_without_its_scores_forecasts_the_same(samples, inputs):
    sample = samples["2-local"]
    model = gridmos.load_model(sample.model).drop_vars("cross_validation")
    now = result("places", model, sample.use, inputs)
    assert differences("places", sample.results["places"], now) == []


@pytest.mark.parametrize("lost", ["trust", "first_guess", "analysis_scale", "station_has_history"])
def test_a_model_that_has_lost_a_part_is_refused(samples, lost):
    with pytest.raises(gridmos.InputError, match=f"lacks {lost}"):
        gridmos.load_model(gridmos.load_model(samples["2-local"].model).drop_vars(lost))
