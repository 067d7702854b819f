"""Wherever a unit or a currency stands in a table, it is applied or refused by name."""

import datetime
import warnings

import pytest

from gsqopt import Group, GsqoptWarning, InputError, example, load, solve, sweep
from tests.helpers import close, workbook

pytestmark = pytest.mark.filterwarnings("ignore::gsqopt.GsqoptWarning")

HEADER = ["name", "servers", "requests per hour", "cost"]
HOURLY = {"arrival_rate": "100/h", "holding_cost": "1/h", "time_unit": "h"}
# M/M/4 at an offered load of 1 holds 148/147 customers, and one server works on average.
WEB_COST = 148 / 147 + 140.16 / 730


@pytest.mark.parametrize(
    "text",
    [
        ",,,per month\nname,servers,requests per hour,cost\nweb,4,100,140.16",
        "name,servers,mu,cost\n,,(1/h),$/month\nweb,4,100,140.16",
        "name,servers,mu,cost\n-,-,1/h,per month\nweb,4,100,140.16",
        "name,servers,mu,cost （per month）\nweb,4,100,１４０．１６",
        "name,servers,requests per hour,Monthly cost\nweb,4,100,140.16",
        "name,servers,requests per hour,Price (USD/mo)\nweb,4,100,140.16",
        "name,servers,requests per hour,cost_usd_per_month\nweb,4,100,140.16",
        "name,servers,requests per hour,cost [€] [per year]\nweb,4,100,1681.92",
        "name,servers,calls per 30 min,cost per server per month\nweb,4,50,140.16",
        "name,agents,AHT (mm:ss),salary p.a.\nweb,4,0:36,1681.92",
        "name,servers,service time,cost\nweb,4,0:00:36,$140.16 monthly",
    ],
)
def test_a_monthly_price(file, text):
    with pytest.warns(GsqoptWarning, match="is taken as (730|8,760) h"):
        queue = load(file("a.csv", text), **HOURLY)
    assert solve(queue).cost == close(WEB_COST)
    assert round(WEB_COST, 9) == 1.198802721


@pytest.mark.parametrize(
    "number_format",
    ['"$"0.00"/month"', r"0.00\ \€\/\m\o", '[$$-409]#,##0.00" per month";[Red]-0', '0.0,"k/mo"'],
)
def test_a_monthly_number_format(tmp_path, number_format):
    path = workbook(tmp_path / "a.xlsx", [HEADER, ["web", 4, 100, (140.16, number_format)]])
    assert solve(load(path, **HOURLY)).cost == close(WEB_COST)


def test_minutes_with_a_full_stop_in_a_number_format(tmp_path):
    rows = [["name", "servers", "service time", "cost"]]
    rows += [["a", 3, (4, '0" min."'), 7], ["b", 4, (6, '0" min."'), 8]]
    queue = load(workbook(tmp_path / "a.xlsx", rows), arrival_rate=1, time_unit="h")
    assert solve(queue).cost == close(0.533334407, 1e-8)


def test_a_merged_unit_covers_its_columns(tmp_path):
    rows = [[None, "per minute"], ["servers", "mu", "c"], [1, 2, 3]]
    path = workbook(tmp_path / "a.xlsx", rows, change=lambda b: b["Sheet1"].merge_cells("B1:C1"))
    assert load(path, **HOURLY).groups == (Group(1, 120, 180, "group 1"),)


def test_hours_and_minutes_in_a_workbook_are_spelt_out(tmp_path):
    rows = [["servers", "service time", "c"], [1, (datetime.time(6, 30), "h:mm"), 3]]
    with pytest.warns(GsqoptWarning, match="cell B2.*hours and minutes.*6:30:00"):
        queue = load(workbook(tmp_path / "a.xlsx", rows), arrival_rate=0.1, time_unit="h")
    assert queue.service_rates[0] == close(1 / 6.5)


@pytest.mark.parametrize(
    ("formats", "message"),
    [
        (['"$"#,##0.00', "[$€-407]#,##0.00", "[$¥-411]#,##0"], r"mix \$ and ¥ and €"),
        (["#,##0.00 €", "[$CHF] 0", "0"], "mix CHF and €"),
        (['0" per shift"'] * 3, "cell D2.*per shift"),
        (['0" k€"'] * 3, "cell D2.*not understood"),
        (["0%"] * 3, "cell D2.*'%'"),
        (['[>9]0"/day";0"/h"'] * 3, "cell D2.*not understood"),
    ],
)
def test_number_formats_that_are_refused(tmp_path, formats, message):
    rows = [[f"g{k}", 4, 100, (7, number_format)] for k, number_format in enumerate(formats)]
    with pytest.raises(InputError, match=message):
        load(workbook(tmp_path / "a.xlsx", [HEADER, *rows]), **HOURLY)


@pytest.mark.parametrize(
    "number_format",
    ["0.00E+00", "# ?/?", "#,##0_);[Red](#,##0)", '_("$"* #,##0.00_);_("$"* "-"??_)', "+0;-0", "@"],
)
def test_number_formats_without_a_unit(tmp_path, number_format):
    path = workbook(tmp_path / "a.xlsx", [HEADER, ["web", 4, 100, (7, number_format)]])
    assert load(path, **HOURLY).costs.tolist() == [7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Monthly prices\nservers,mu,c\n4,100,7", r"cell A1.*\(per month\).*'mu', 'c'"),
        ("Fleet (prices per day) for 2026\nservers,mu,c\n4,100,7", "cell A1.*per day"),
        ("Times in minutes\nservers,service time,c\n4,1,7", r"cell A1.*\(min\)"),
        ("servers,mu,c\n4,100,7\n# costs are per week", "cell A3.*per week"),
        ("servers,mu,c,unit\n4,100,7,hour\n4,100,7,month", "cell D3.*month"),
        ("servers,mu,c,\n4,100,7,,/day", "cell E2"),
        ("Annualised costs\nservers,mu,c\n4,100,7", "cell A1.*per year"),
        ("Costs per shift\nservers,mu,c\n4,100,7", "cell A1.*'per shift'"),
        ("servers,mu,c,period\n4,100,7,1 month", "cell D2.*month"),
        ("servers,mu,c,cost unit\n4,100,7,per shift", "cell D2.*per shift"),
        ("Day rates\nservers,mu,c\n4,100,7", "cell A1.*per day"),
        ("USD m\nservers,mu,c\n4,100,7", "cell A1.*not understood"),
        ("servers,mu,c\n4,100,7\n* prices in cents", "cell A3.*'cents'"),
        ("servers,mu,c,Costs in thousands\n4,100,7,", "cell D1.*'thousands'"),
        ("servers,mu/h,c/h,unitOfMeasure\n4,100,7,100 Hours", "cell D2.*'100'"),
        ("servers,mu/h,c/h,unit\n4,100,7,1 Hour\n4,100,7,1/Month", "cell D3.*per month"),
        ("Costs in thousands\nservers,mu,c\n4,100,7", "cell A1.*'thousands'"),
        (",,$000\nservers,mu,c\n4,100,7", "cell C1.*not understood"),
        (",,per shift\nservers,mu,c\n4,100,7", "cell C1.*per shift"),
        (",,per day\nservers,mu,c (per h)\n4,100,7", "cell C1.*per day.*per h"),
        ("servers,mu,cost (cents/h)\n4,100,7", "'cents'"),
        ("servers,mu,cost per request\n4,100,7", "cell C1.*not understood"),
        ("servers,mu ($/h),c\n4,100,7", "cell B1.*not money"),
        ("servers,service time,c\n4,6:30,7", "cell B2.*ambiguous"),
        ("Prices in EUR\nservers,mu,c\n4,100,$7", "one currency"),
        ("servers,mu,c,currency\n4,100,7,USD\n4,100,7,SEK", "one currency"),
        ("servers,mu (per min),c\n4,n/a,7", "service_rate is 'n/a', "),
    ],
)
def test_a_unit_that_cannot_be_applied_is_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        load(file("a.csv", text), **HOURLY)


@pytest.mark.parametrize(
    "title",
    [
        "Monthly report",
        "Cost per server",
        "Day shift",
        "Prices per hour, in USD",
        "Q3 2026 / draft",
        "Thousand Oaks centre",
        "GPUs",
    ],
)
def test_titles_that_change_nothing(file, title):
    with warnings.catch_warnings(action="error"):
        assert load(file("a.csv", f'"{title}"\nservers,mu,c\n4,100,7'), **HOURLY).costs == [7]


def test_a_tables_currency_must_be_that_of_the_options(file):
    with pytest.raises(InputError, match="one currency"):
        load(file("a.csv", "servers,mu,cost (EUR)\n4,9,7"), arrival_rate=1, holding_cost="$1")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("arrival rate (per 5 min)", 4500),
        ("transactions_per_minute", 900),
        ("Daily arrival rate", 1_296_000),
        ("arrival_rate", "27000 calls/30min"),
    ],
)
def test_units_of_scenarios(file, header, cell):
    frame = sweep(example("gpu-fleet"), scenarios=file("day.csv", f"at,{header}\n07:00,{cell}"))
    assert (frame["at"][0], frame["cost"][0]) == ("07:00", close(1.884820399))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A40.servers,arrival rate per shift\n4,900", "per shift"),
        ("Forecast per half hour\narrival_rate\n900", "per 30 min"),
        ("A40.servers,A40.cost in cents\n4,1", "'cents'"),
        ("A40.cost (€/h)\n1", "one currency"),
    ],
)
def test_units_of_scenarios_that_are_refused(file, text, message):
    queue = load(file("a.csv", "name,servers,mu,c\nA40,4,100,$7"), **HOURLY)
    with pytest.raises(InputError, match=message):
        sweep(queue, scenarios=file("day.csv", text))


def test_a_sheets_name_may_give_a_unit(tmp_path):
    def rename(book):
        book["Sheet1"].title = "Monthly prices"

    with pytest.raises(InputError, match=r"sheet's name.*per month"):
        load(workbook(tmp_path / "a.xlsx", [HEADER, ["web", 4, 100, 7]], change=rename), **HOURLY)


def test_a_column_that_only_sounds_like_units_is_ignored(file):
    text = "servers,mu/h,c/h,contract,units,billing\n4,100,7,monthly,12,per second"
    assert load(file("a.csv", text), **HOURLY).costs.tolist() == [7]
