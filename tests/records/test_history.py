"""Recorded indices, against published figures and sums worked by hand."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridrel
from gridrel import InputError, Settings
from gridrel.io.writing import write_tables
from table_files import OCANA, ROOT

LOG = OCANA / "outages.csv"


@pytest.fixture
def history_of(tmp_path):
    def history(text, customers=100, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return gridrel.history(tmp_path / "log.csv", customers=customers, **options)

    return history


@pytest.mark.parametrize(
    ("minutes", "count", "interruptions", "hours"),
    [(5, 4, 13_561, 90_468.51), (3, 5, 14_677, 90_551.59)],
)
def test_ocana(minutes, count, interruptions, hours):
    history = gridrel.history(LOG, customers=5731, momentary_minutes=minutes)
    system = history.system
    assert (system["interruptions"], system["customer_interruptions"]) == (count, interruptions)
    assert system["customer_hours"] == pytest.approx(hours, abs=0.005)
    assert system["saifi"] == interruptions / 5731
    assert "caifi" not in system and np.isnan(system["fmik"])
    assert history.suspects["reason"].to_dict() == {15: "more customers than are served"}
    assert any("2021-01-01 – 2021-12-31" in note for note in history.assumptions)
    for table in (history.years, history.months, history.causes):
        assert table["saidi"].sum() == pytest.approx(system["saidi"])


def test_ocana_first_row_has_its_published_share():
    january = gridrel.history(LOG, customers=532_985).months.loc["2021-01"]
    assert january[["saifi", "saidi"]].tolist() == pytest.approx([0.01050311, 0.01022594], abs=5e-9)


def test_major_event_days_of_ieee_1366():
    days = pd.read_csv(ROOT / "tests" / "data" / "major_event_days" / "daily_saidi.csv")
    # One customer in a thousand, for a thousand times as long, keeps every day sustained.
    log = pd.DataFrame(
        {"start": days["date"], "duration (min)": days["saidi_min"] * 1000, "customers": 1}
    )
    history = gridrel.history(log, customers=1000)
    assert history.major_event_days.index.tolist() == ["1994-01-28"]
    assert history.major_event_days["threshold_h"].iloc[0] * 60 == pytest.approx(67.10, abs=0.005)
    # The sums of the published days, which the standard prints as 287.35 and 49.86.
    for of, minutes in ((history, 287.348), (history.without_major_events, 49.855)):
        assert of.months.loc["1994-01", "saidi"] * 60 == pytest.approx(minutes, abs=1e-9)
    assert "without 1 major event day" in history._repr_html_()


def test_the_threshold_looks_back_five_years():
    minutes = {2010: [9000, 90], **{year: [10, 40] for year in range(2011, 2017)}}
    rows = [(f"{y}-01-0{d + 1}", m, 1) for y in minutes for d, m in enumerate(minutes[y])]
    log = pd.DataFrame(rows, columns=["start", "duration_min", "customers"])
    threshold_min = gridrel.history(log, customers=1).years["major_day_threshold_h"] * 60
    assert threshold_min[2016] == pytest.approx(20 * 2 ** (2.5 * np.sqrt(10 / 9)))
    assert threshold_min[2015] > 1000


@pytest.mark.parametrize(
    "text",
    [
        "start,end,customers\n2021-03-16 23:30,2021-03-17 01:00,10",
        "start,end,customers\n2021-03-16T23:30:00-05:00,2021-03-17T06:00:00Z,10",
        "date,start,end,customers\n16/03/2021,23:30,1:00,10",
        "date,start,end,customers\n3/16/21,11:30 PM,1:00:00 a. m.,10",
        "date,start,end,customers\n16-mar-2021,22:30,24:00,10",
        "date,start,duration_h,customers\n16 de marzo de 2021,23:30,1:30,10",
        "start,duration (min),customers\n16.03.2021 23:30,90,10",
        "Fecha;Salida;Entrada;Usuarios afectados;Programada\n16/03/2021;23:30;01:00;10;Sí",
        "Fecha inicio;Fecha fin;Clientes\n16/03/2021 23:30;17/03/2021 01:00;10",
        "Fecha inicio;Hora inicio;Fecha fin;Hora fin;Clientes\n20210316;23:30;20210317;01:00;10",
        "Fecha;Hora;Duración;Clientes\n16/03/2021;23:30;01:30:00;10",
        "Fecha;Duración (min);Clientes;Dirección;Ubicación\n16/03/2021;90;10;a;b",
        "Fecha;Duración (h);Clientes\n16/03/2021;1,5;10",
    ],
)
def test_each_way_to_log_an_hour_and_a_half(text, history_of):
    assert history_of(text).months.loc["2021-03", ["saifi", "saidi"]].tolist() == [0.1, 0.15]


def test_a_workbook_and_a_dataframe_give_the_file_s_result(tmp_path):
    expected = gridrel.history(LOG, customers=5731).system
    frame = pd.read_csv(LOG)
    typed = frame.assign(
        date=pd.to_datetime(frame["date"], dayfirst=True),
        **{c: pd.to_datetime(frame[c], format="%H:%M:%S").dt.time for c in ("start", "end")},
    )
    book = openpyxl.Workbook()
    book.active.append(["Interrupciones 2021"])
    for row in (typed.columns, *typed.to_numpy()):
        book.active.append(list(row))
    book.save(tmp_path / "log.xlsx")
    for log in (frame, frame.convert_dtypes(), typed, tmp_path / "log.xlsx"):
        pd.testing.assert_series_equal(gridrel.history(log, customers=5731).system, expected)


def test_joined_dataframes_with_timedeltas():
    log = pd.DataFrame({"start": ["2021-01-01"], "duration": pd.Timedelta("90min"), "customers": 1})
    history = gridrel.history(pd.concat([log, log.assign(start="2021-02-01")]), customers=1)
    assert history.system["saidi"] == 3
    assert history.fit_rates(length_km=1).kinds.loc["line", "failure_rate"] == 2


def test_a_clock_change_does_not_stretch_an_outage():
    moments = pd.to_datetime(["2021-03-28 00:30", "2021-03-28 01:30"], utc=True).tz_convert("CET")
    log = pd.DataFrame({"start": moments[:1], "end": moments[1:], "customers": 1})
    assert gridrel.history(log, customers=1).system["saidi"] == 1


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
def test_our_own_log_of_far_years_reads_back(name, tmp_path):
    start = np.array(["2001-01-01T01:00", "12000-06-01T00:00"], "datetime64[us]")
    log = pd.DataFrame({"start": start, "end": start + np.timedelta64(2, "h"), "customers": 5.0})
    [path] = write_tables({"outages": log}, tmp_path / name)
    for source in (log, path):
        assert gridrel.history(source, customers=5).system["saidi"] == 4 / 10_000


def test_the_date_order_comes_from_evidence_or_the_setting(history_of):
    text = "date,duration_h,customers\n03/04/2021,1,10\n"
    with pytest.raises(InputError, match=r"row 2, column date.*--date-order.*`date_order`"):
        history_of(text)
    for month, history in (
        ("2021-04", history_of(text, settings=Settings(date_order="dmy"))),
        ("2021-03", history_of(text, settings=Settings(date_order="mdy"))),
        ("2021-04", history_of(text + "13/01/2021,1,1")),
        ("2021-03", history_of(text + "01/13/2021,1,1")),
    ):
        assert history.months["saifi"].idxmax() == month


def test_dates_that_excel_half_converted_are_refused():
    log = pd.DataFrame(
        {"date": [datetime(2021, 5, 2), "16/02/2021"], "duration_h": 1, "customers": 1}
    )
    with pytest.raises(InputError, match="swapped day and month"):
        gridrel.history(log, customers=1)


STEPS = """event,start,end,customers,kva,kw,feeder,cause,planned
1,2020-12-31 23:00,2021-01-01 00:00,60,300,100,N,Tree,no
1,2020-12-31 23:00,2021-01-01 03:00,20,100,50,N,TREE,no
1,2021-01-01 03:00,2021-01-01 03:30,60,300,100,N,tree,no
2,2021-05-01 10:00,2021-05-01 10:05,20,100,50,S,<b>,no
3,2021-06-01 08:00,2021-06-01 10:00,10,50,25,S,works,yes
"""


def test_steps_feeders_and_years(history_of):
    history = history_of(STEPS, {"N": 80, "S": 20, "E": 100}, installed_kva=1000)
    expected = {
        "saifi": 150 / 200 / 2,
        "saidi": 190 / 200 / 2,
        "caidi": 190 / 150,
        "asai": 1 - 190 / 200 / 2 / 8760,
        "maifi_e": 20 / 200 / 2,
        "fmik": 750 / 1000 / 2,
        "ttik": 950 / 1000 / 2,
        "ens_kwh": 400 / 2,
        "interruptions": 1,
    }
    assert history.system[list(expected)].to_dict() == pytest.approx(expected)
    assert history.years["customer_hours"].to_dict() == {2020: 170, 2021: 20}
    assert history.feeders["saifi"].to_dict() == {"N": 140 / 80 / 2, "S": 10 / 20 / 2, "E": 0}
    assert history.causes["customer_hours"].to_dict() == {"<b>": 0, "Tree": 85, "works": 10}
    assert history.months.loc["2021-06", "asui"] == pytest.approx(0.1 / 720)


def test_planned_outages_and_the_period(history_of):
    assert history_of(STEPS, planned=False).system["customer_hours"] == 170 / 2
    assert history_of(STEPS, period=2021).system["customer_hours"] == 20
    june = history_of(STEPS, period=("2021-06", datetime(2021, 6, 30)))
    assert june.system["customer_hours"] == pytest.approx(20 * 365 / 30)
    assert june.years["customer_hours"].tolist() == [20]
    assert any("4 log rows outside" in note for note in june.assumptions)
    with pytest.raises(InputError, match="outside the log"):
        history_of(STEPS, period=("202101", "202106"))
    empty = history_of(STEPS, period="2021-03")
    assert empty.system["saifi"] == 0 and empty.major_event_days.empty and empty.causes.empty


def test_distinct_customers_where_the_log_names_them(history_of):
    rows = [("a", 10), ("a", 10), ("a", 10), ("b", 30)]
    text = "load_id,customers,date,duration_h\n" + "".join(
        f"{load},{count},2021-01-0{day},2\n" for day, (load, count) in enumerate(rows, 1)
    )
    system = history_of(text).system
    assert system[["caifi", "ctaidi", "cemi_3", "cemi_4"]].tolist() == [1.5, 3, 0.1, 0]
    assert "caifi" not in history_of(text + ",5,2021-02-01,1").system


def test_suspect_rows_are_named(history_of):
    history = history_of(
        "start,end,duration_h,customers\n"
        + "2021-01-01 10:00,11:00,,10\n" * 2
        + "2021-01-02 10:00,,,10\n"
        + "2021-01-03 10:00,2021-01-03 09:00,,10\n"
        + "2021-01-04 10:00,11:00,,200\n"
        + "2021-01-05 10:00,11:00,3,1\n"
        + "2021-01-06 10:00,11:00,25,1\n"
        + "2021-01-07 10:00,11:00,,\n"
    )
    counted = {3: True, 4: False, 5: False, 6: True, 7: True, 9: True}
    assert history.suspects["counted"].to_dict() == counted
    assert history.system["customer_hours"] == 20 + 200 + 1 + 25
    assert sum("suspect" in note for note in history.assumptions) == 6


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "date,duration_h,customers\n30/02/2021,1,1",
            {},
            "row 2, column date: '30/02/2021' is no real",
        ),
        ("date,duration_h,customers\n13/01/2021,1,1\n01/13/2021,1,1", {}, "row 3.*day first"),
        ("date,duration_h,customers\n4421,1,1", {}, "not a date or time"),
        ("date,start,end,customers\n2021-01-01,25:00,1:00,1", {}, "not a date or time"),
        ("start,end,customers\n10:00,11:00,1", {}, "the day on which it began"),
        ("start,end,customers\n2021-01-01,2021-01-02,1", {}, "a time of day is required"),
        ("date,duration,customers\n2021-01-01,1,1", {}, "needs a known unit"),
        ("date,duration_h,customers\n2021-01-01,-1,x", {}, "(?s)negative.*not a number"),
        ("date,duration_h,custmers\n2021-01-01,1,1", {}, "did you mean 'customers'"),
        ("date,customers\n2021-01-01,1", {}, "column end: the column is required"),
        ("date,duration_h,customers\n", {}, "no rows"),
        ("date,duration_h,customers\n2021-01-01,1,1", {"planned": False}, "column planned"),
        (STEPS, {"customers": {"N": 1}}, "no value for feeder 'S'"),
        (STEPS, {"customers": 0}, "above 0"),
        (STEPS, {"customers": float("nan")}, "finite"),
        (STEPS, {"period": "01/02/2021"}, "period must be"),
        (STEPS, {"period": (2021, 2020)}, "ends before"),
    ],
)
def test_bad_logs_are_refused(text, options, message, history_of):
    with pytest.raises(InputError, match=message):
        history_of(text, **options)


def test_the_notebook_view_escapes_users_text(history_of):
    html = history_of(STEPS.replace("kw", "<i>"))._repr_html_()
    assert "&lt;i&gt;" in html and "<i>" not in html


def test_a_stray_year_and_a_respelt_feeder_are_suspect(history_of):
    rows = [f"2021-03-{day:02},1,5,Norte" for day in range(1, 21)]
    rows += ["2012-03-21,1,5,Norte", "2021-03-22,1,5,NORTE"]
    reasons = history_of("\n".join(["date,duration_h,customers,feeder", *rows])).suspects["reason"]
    assert reasons.index.tolist() == [22, 23]
    assert "year" in reasons[22]
    assert "spelt" in reasons[23]


def test_steps_that_add_up_to_more_than_are_served_are_suspect(history_of):
    rows = [f"e,2021-03-01 10:00,{hours},{count}" for hours, count in ((1, 100), (2, 60))]
    history = history_of("\n".join(["event,start,duration_h,customers", *rows]))
    assert history.suspects["reason"].str.contains("add up to more").tolist() == [True, True]


@pytest.mark.parametrize("word", ["-", "PENDIENTE", "en curso"])
def test_a_word_for_no_end_makes_a_suspect(history_of, word):
    header = "Fecha y hora de salida;Fecha y hora de entrada;Clientes"
    rows = ["16/01/2021 10:00;16/01/2021 12:00;50", f"17/01/2021 10:00;{word};50"]
    history = history_of("\n".join([header, *rows]))
    assert (history.system["saidi"], history.suspects["reason"].to_dict()) == (1, {3: "no end"})


def test_a_workbook_with_a_long_clock_and_then_with_a_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Interrupciones"
    sheet.append(["fecha", "duración (h)", "clientes"])
    sheet.append([datetime(2021, 1, 16), 26.5 / 24, 100])
    sheet["B2"].number_format = "h:mm"
    book.save(path := tmp_path / "log.xlsx")
    assert gridrel.history(path, customers=100).system["saidi"] == pytest.approx(26.5)
    book.copy_worksheet(sheet).title = "Interrupciones (2)"
    book.save(path)
    with pytest.raises(InputError, match="could each be the table"):
        gridrel.history(path, customers=100)
