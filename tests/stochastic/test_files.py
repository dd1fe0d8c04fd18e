"""Files as they are saved: each gives the clean file's result, or an error that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest

import cee_control as cee

from .. import records

pytestmark = pytest.mark.filterwarnings("error")

Y = records.arma(np.random.default_rng(0), [1], [1, -0.8], 400).round(4)
SECONDS, DAYS = np.round(0.01 * np.arange(400), 2), pd.date_range("2021-05-01", periods=400)


def lines(stamps):
    return ["time,level"] + [f'"{stamp}",{value}' for stamp, value in zip(stamps, Y, strict=False)]


def loaded(rows, **options):
    return pd.read_csv(io.StringIO("\n".join(rows)), index_col=0, **options)


def fitted(table):
    return cee.estimate_spectrum(table, 1, None, dt="index")


CHANGES = {
    "empty last row": lambda rows: [*rows, ","],
    "empty row within": lambda rows: [*rows[:50], ",", *rows[50:]],
    "blank first stamp": lambda rows: [rows[0], f",{Y[0]}", *rows[2:]],
    "blank stamp within": lambda rows: [*rows[:50], f",{Y[49]}", *rows[51:]],
    "blank last stamp": lambda rows: [*rows[:-1], f",{Y[-1]}"],
    "title": lambda rows: ["Logger 7,", *rows],
    "units": lambda rows: [rows[0], "s,V", *rows[1:]],
    "units without the time's": lambda rows: [rows[0], ",V", *rows[1:]],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "stamps",
    [SECONDS, 2000 + 50 * SECONDS, DAYS.strftime("%Y-%m-%d")],
    ids=["seconds", "late", "dates"],
)
def test_blanks_and_titles_change_nothing(stamps, change):
    clean, table = loaded(lines(stamps)), loaded(CHANGES[change](lines(stamps)))
    wanted, model = fitted(clean), fitted(table)
    assert model.spectral_factor.dt == wanted.spectral_factor.dt and model(0.3) == wanted(0.3)
    ahead, residuals = model.forecast(table, 2), model.residuals(table)
    assert np.allclose(ahead.index, wanted.forecast(clean, 2).index)
    assert np.allclose(ahead, wanted.forecast(clean, 2))
    assert residuals.index.equals(table.index) and residuals.count().item() == 400


def test_an_empty_row_in_place_of_a_sample_is_a_gap():
    rows = lines(DAYS)
    table = loaded([*rows[:50], ",", *rows[51:], ","], parse_dates=True)
    model = fitted(table)
    assert model.spectral_factor.dt == 86400 and model.residuals(table).count().item() == 399
    assert model.forecast(table, 1).index[0] == DAYS[-1] + pd.Timedelta("1D")


def test_a_total_is_named():
    with pytest.raises(ValueError, match=r"row 400 has the text 'Total'.*skipfooter"):
        fitted(loaded([*lines(SECONDS), "Total,12"]))


@pytest.mark.parametrize("form", ["%d %b %Y", "%B %d, %Y", "%d%b%Y", "%a %d %b %y", "%Y %b %d"])
def test_dates_with_a_months_name_are_dates(form):
    assert fitted(loaded(lines(DAYS.strftime(form)))).spectral_factor.dt == 86400
    for days, fault in ((DAYS[::-1], "reversed"), (DAYS.delete(range(9, 40)), "gap")):
        with pytest.raises(ValueError, match=fault):
            cee.estimate_spectrum(loaded(lines(days.strftime(form))))


@pytest.mark.parametrize("form", ["%b %Y", "%b-%y"])
def test_months_by_name_show_their_order_and_give_no_period(form):
    months = pd.date_range("1990-05-01", periods=300, freq="MS").strftime(form)
    with pytest.raises(ValueError, match="for months"):
        fitted(loaded(lines(months)))
    with pytest.raises(ValueError, match="reversed"):
        cee.estimate_spectrum(loaded(lines(months[::-1])))


@pytest.mark.parametrize("share", [0.001, 0.01])
def test_jitter_leaves_the_period_but_a_change_of_rate_does_not(share, rng):
    jitter = 0.01 * share * rng.normal(size=400)
    for stamps in (SECONDS + jitter, np.cumsum(0.01 + jitter)):
        assert fitted(pd.Series(Y, stamps)).spectral_factor.dt == pytest.approx(0.01, rel=share / 5)
    with pytest.raises(ValueError, match="uneven step"):
        fitted(pd.Series(Y, np.cumsum(np.repeat([0.01, 0.0103], 200))))


def test_forecast_times_go_on_evenly_after_the_clocks_change():
    hours = pd.date_range("2021-10-25", periods=402, freq="h", tz="Europe/Oslo")
    days = pd.date_range("2021-03-01", periods=102, freq="D", tz="Europe/Oslo")
    for index in (hours, hours.tz_localize(None), days, days.tz_convert("UTC")):
        y = pd.Series(Y[: len(index) - 2], pd.DatetimeIndex(list(index[:-2])))
        assert list(cee.estimate_spectrum(y, 1, None).forecast(y, 2).index) == list(index[-2:])
    assert fitted(pd.Series(Y[:102], days)).spectral_factor.dt == 86400


def test_a_time_of_day_that_the_clocks_skip_is_forecast_at_the_next():
    y = pd.Series(Y[:100], pd.date_range(end="2021-03-27 02:30", periods=100, tz="Europe/Oslo"))
    ahead = cee.estimate_spectrum(y, 1, None).forecast(y, 2).index
    assert list(ahead.strftime("%d %H:%M")) == ["28 03:00", "29 02:30"]


@pytest.mark.parametrize("start", ["2021-03-26", "2021-10-29"])
def test_local_times_across_a_change_are_named_with_a_mend_that_works(start):
    index = pd.date_range(start, periods=400, freq="15min", tz="Europe/Oslo")
    y = pd.Series(Y, index.tz_localize(None))
    with pytest.raises(ValueError, match=r"clocks changed.*tz_localize"):
        fitted(y)
    assert fitted(y.tz_localize("Europe/Oslo", ambiguous="infer")).spectral_factor.dt == 900
