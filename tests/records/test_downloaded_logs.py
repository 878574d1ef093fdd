"""Logs as utilities publish them: other headers, other forms of cell, and a few bad rows."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel import InputError, Settings
from gridrel.cli import app
from table_files import ROOT, small_folder

LOGS = ROOT / "tests" / "data" / "logs"
BEGAN = {"start": "Began", "end": "Restored", "customers": "Affected"}


def history(name, **options):
    return gridrel.history(LOGS / f"{name}.csv", **{"customers": 1000} | options)


@pytest.fixture
def history_of(tmp_path):
    def read(*lines, **options):
        (tmp_path / "log.csv").write_text("\n".join(lines), encoding="utf-8")
        return gridrel.history(tmp_path / "log.csv", **{"customers": 1000} | options)

    return read


def indices(found):
    return found.system[["saifi", "saidi"]].tolist()


def codes(found):
    return {note.code for note in found.assumptions}


def daily_log(first, last, step="3D"):
    return pd.DataFrame({"start": pd.date_range(first, last, freq=step)}).assign(
        duration_h=1, customers=10
    )


@pytest.mark.parametrize(
    ("name", "saifi", "saidi", "suspects"),
    [
        ("stray_row", 1, 2, [2]),
        ("customer_minutes", 1, 1.5, []),
        ("outage_id", 1, 2, []),
        ("same_start", 0.2, 0.6, []),
        ("two_events", 0.002, 0.004, []),
        ("same_feeder_code", 0.5, 0.7, []),
        ("brazilian", 0.5, 0.7, []),
        ("unknown_end", 0.5, 1, [3, 4, 5, 6]),
        ("unix_seconds", 0.5, 1, []),
    ],
)
def test_indices_and_suspects(name, saifi, saidi, suspects):
    found = history(name)
    assert indices(found) == pytest.approx([saifi, saidi])
    assert found.suspects.index.tolist() == suspects
    assert found.years.index.tolist() == [2023]
    assert all(note.spanish for note in found.assumptions)


def test_an_outage_id_is_the_event_and_no_customer():
    found = history("outage_id")
    assert "caifi" not in found.system and "load_id" not in "".join(found.assumptions)
    assert any("event = 'Outage ID'" in note for note in found.assumptions)


@pytest.mark.parametrize("columns", [{}, {"event": ""}, {"place": ""}])
def test_an_id_or_a_place_keeps_faults_apart(columns):
    line = history("same_start", columns=columns).fit_rates(length_km=10).kinds.loc["line"]
    assert (line["failure_rate"], line["repair_h"]) == (0.2, 3) and np.isnan(line["switching_h"])


def test_with_neither_they_are_steps_of_one():
    assert history("same_start", columns={"event": "", "place": ""}).system["interruptions"] == 1


@pytest.mark.parametrize("name", ["same_feeder_code", "brazilian"])
def test_substations_keep_feeders_apart_unless_the_user_counts_them_as_one(name):
    interruptions = history(name).feeders["customer_interruptions"]
    assert interruptions.to_dict() == {"AAA/01C1": 200, "BBB/01C1": 300}
    assert history(name, customers={"01C1": 1000}).feeders["saifi"].to_dict() == {"01C1": 0.5}


def test_one_id_in_two_substations_is_one_event_only_while_it_lasts(history_of):
    header, first = "event,substation,start,duration_h,customers", "1,A,2023-03-10 10:00,2,5"
    for start, events in (("2023-03-10 11:00", 1), ("2023-03-11 11:00", 2)):
        assert history_of(header, first, f"1,B,{start},2,5").system["interruptions"] == events


def test_aneel_s_planned_outages_and_its_newer_layout(history_of):
    assert indices(history("brazilian", planned=False)) == [0.2, 0.4]
    found = history_of(
        "SigAgente;CodOcorrencia;CodAlimentador;DatInicioInterrupcao;DatFimInterrupcao;"
        "QtdConsumidoresAfetados;QtdConsumidoresAtivos;DscFatoGeradorTipo",
        "A;7;F1;2026-03-10 10:00:00;2026-03-10 12:00:00;200;1000;NAO PROGRAMADA",
        "B;7;F1;2026-03-10 10:00:00;2026-03-10 11:00:00;100;1000;NAO PROGRAMADA",
    )
    assert indices(found) == [0.3, 0.5] and found.system["interruptions"] == 2
    assert found.feeders.index.tolist() == ["A/F1", "B/F1"]
    assert "log_of_several_utilities" in codes(found)


def test_portuguese_words(history_of):
    header = "Data;Duração em minutos;Consumidores afetados;Programada"
    found = history_of(
        header, "10 de março de 2023;90;100;Não", "1-dez-2023;60;5;Sim", planned=False
    )
    assert found.months.loc["2023-03", "saidi"] == found.system["saidi"] == 0.15


def test_unknown_headers_are_listed_with_the_options_to_give():
    with pytest.raises(InputError) as error:
        history("unknown_headers")
    for part in ("'What'", "'Began' (2023-03-10 10:00)", "'Affected' (500)"):
        assert part in str(error.value)
    assert "--column start=HEADER --column end=HEADER --column customers=HEADER" in str(error.value)
    assert "quote" not in str(error.value) and "load_id" not in str(error.value)
    assert indices(history("unknown_headers", columns=BEGAN)) == [1, 2]
    assert indices(history("unknown_headers", settings={"columns": BEGAN})) == [1, 2]


def test_the_command_takes_columns_and_a_sheet(tmp_path):
    log = pd.read_csv(LOGS / "unknown_headers.csv")
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as writer:
        log.to_excel(writer, sheet_name="North", index=False, startrow=2)
        log.head(1).to_excel(writer, sheet_name="South", index=False)
    with pytest.raises(InputError, match="North, South could each be the table; name one with --"):
        gridrel.history(path, customers=1000, columns=BEGAN)
    with pytest.raises(InputError, match="no sheet 'East'; its sheets are 'North', 'South'"):
        gridrel.history(path, customers=1000, sheet="East")
    options = [f"--column={name}={header}" for name, header in BEGAN.items()]
    command = ["history", str(path), "--customers=1000", "--json", "--sheet=south", *options]
    assert json.loads(CliRunner().invoke(app, command).stdout)["system"]["saidi"] == 1


@pytest.mark.parametrize(
    ("header", "name"),
    [("Out", "duration_min"), ("Mins out", "duration_h"), ("OutMinutes", "duration")],
)
def test_a_chosen_column_takes_its_unit_from_the_name_or_the_header(header, name, history_of):
    found = history_of(f"date,{header},customers", "2023-03-10,90,1000", columns={name: header})
    assert indices(found) == [1, 1.5]


def test_a_choice_outranks_a_known_header(history_of):
    lines = ("date,duration_h,customers,Out", "2023-03-10,1,1000,200")
    assert indices(history_of(*lines, columns={"customers": "out"})) == [0.2, 0.2]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"strat": "Began"}, "'strat' is unknown; did you mean 'start'"),
        ({"start": "Begun"}, "no header 'Begun'; did you mean 'Began'"),
        ({"start": "Began", "end": "Began"}, "chosen for two"),
        ({"start": 3}, "must be a header"),
        (["start"], "must be a table"),
    ],
)
def test_bad_choices_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        history("unknown_headers", columns=columns)


def test_further_columns_neither_stop_a_log_nor_change_its_meaning(history_of):
    found = history_of(
        "StartTime,EndTime,CustomersAffected,Duration,kV,Service,Road ID,Type,Planed",
        "2023-03-10 10:00,2023-03-10 12:00,500,120,11,x,7,1,no",
    )
    assert indices(found) == [0.5, 1]
    assert found.fit_rates(length_km=1).kinds.loc["line", "permanent_faults"] == 1
    advice = [
        note.values["column"] for note in found.assumptions if note.code == "header_like_column"
    ]
    assert advice == ["planned"] and "header_lacks_unit" in codes(found)


def test_customer_minutes_weigh_energy_and_stand_in_for_an_end(history_of):
    found = history_of(
        "start,end,customers,kw,CMI",
        "2023-03-10 10:00,20:00,500,100,60000",
        "2023-04-10 10:00,,100,10,6000",
        "2023-05-10 10:00,13:00,100,10,",
        "2023-06-10 10:00,11:00,1,0,600",
    )
    assert found.system[["customer_hours", "ens_kwh"]].tolist() == [1410, 240]
    assert found.suspects["counted"].to_dict() == {5: True}


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("44995.4166666667", "44995.5"),
        ("44995", "44995.0833333333"),
        ("1678442400000", "1678449600000"),
        ("202303101000", "20230310120000"),
        ("2023-03-10 10:00", "0.5"),
    ],
)
def test_moments_as_numbers(start, end, history_of):
    frame = pd.DataFrame({"start": [start], "end": [end], "customers": 500})
    numeric = frame.apply(lambda cells: cells if "-" in str(cells[0]) else pd.to_numeric(cells))
    for found in (
        history_of("start,end,customers", f"{start},{end},500"),
        gridrel.history(numeric, customers=1000),
    ):
        assert found.months.loc["2023-03", ["saifi", "saidi"]].tolist() == [0.5, 1]


def test_whole_serial_days_give_no_duration(history_of):
    with pytest.raises(InputError, match="a time of day is required"):
        history_of("start,end,customers", "44995,44996,5")


def test_a_row_of_units_a_total_and_units_in_cells(history_of):
    lines = ("date,duration,customers", "dd/mm/yyyy,min,-", "16/03/2023,90,100")
    found = history_of(*lines, "17/03/2023,1 h 30 min,100", "18/03/2023,1.5 h,100", "Total,270,300")
    assert indices(found) == [0.3, 0.45] and found.suspects.empty


def test_an_unreadable_cell_makes_a_suspect_unless_there_are_many(history_of):
    header = "date,start,end_date,end,customers,planned"
    good = [f"2023-03-{day:02},10:00,2023-03-{day:02},12:00,10,no" for day in range(1, 21)]
    bad = [
        "soon,10:00,2023-04-01,12:00,10,no",
        "2023-02-30,10:00,2023-04-01,12:00,10,no",
        "2023-04-02,10:00,2023-04-0x,12:00,10,no",
        "2023-04-03,10:00,2023-04-03,12:00,many,no",
        "2023-04-04,10:00,2023-04-04,12:00,10,maybe",
    ]
    for options in ({}, {"period": 2023}):
        found = history_of(header, *good, *bad, **options)
        assert indices(found) == [0.21, 0.42]
        counted = found.suspects["counted"].to_dict()
        assert counted == {22: False, 23: False, 24: False, 25: True, 26: True}
    assert "customers" in found.suspects.loc[25, "reason"]
    with pytest.raises(InputError, match=r"(?s)row 22, column date.*10 of 30 rows cannot be read"):
        history_of(header, *good, *bad, *bad)


def test_an_error_cell_in_a_workbook_makes_a_suspect(tmp_path):
    book = openpyxl.Workbook()
    for row in (("date", "duration_h", "customers"), (44995, 2, 500), (44996, "#VALUE!", 5)):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    found = gridrel.history(tmp_path / "log.xlsx", customers=1000)
    assert indices(found) == [0.5, 1] and found.suspects["counted"].to_dict() == {3: False}


def test_stray_rows_do_not_stretch_the_period_and_a_quiet_year_does():
    year = daily_log("2023-01-01", "2023-12-31")
    strays = year.head(3).assign(start=pd.to_datetime(["1900-06-01", "2022-05-01", "2024-01-02"]))
    found = gridrel.history(pd.concat([year, strays]), customers=10)
    assert found.system["saifi"] == len(year) and found.suspects["counted"].tolist() == [False] * 3
    quiet = daily_log("2022-01-01", "2022-12-31", "14D")
    assert gridrel.history(pd.concat([quiet, year]), customers=10).years.index.tolist() == [
        2022,
        2023,
    ]


def test_a_financial_year_is_one_year_and_part_of_a_year_is_pointed_out():
    log = daily_log("2022-07-01", "2023-06-30")
    found = gridrel.history(log, customers=10)
    assert found.system["saifi"] == pytest.approx(len(log))
    assert "period_partly_covered" not in codes(found)
    half = gridrel.history(daily_log("2023-01-01", "2023-06-30"), customers=10)
    assert "--period 2023-01:2023-06" in half.assumptions[0]


@pytest.mark.parametrize(
    "rows", [[(2, "tree")], [(0.25, "tree")], [(0, "tree")], [(0, "permanent")]]
)
@pytest.mark.parametrize("of_network", [False, True])
def test_fitted_settings_run_on_tables_with_no_failure_data(rows, of_network, tmp_path):
    sections = "id,from_node,to_node,length_km\nS1,A,B,2.5\nS2,B,C,1.5\n"
    folder = small_folder(tmp_path / "bare", sections=sections)
    log = pd.DataFrame(rows, columns=["duration_h", "cause"]).assign(
        date="2023-03-10", customers=40
    )
    found = gridrel.history(log, customers=40, settings=Settings(sheet="any"))
    fitted = found.fit_rates(gridrel.read(folder)) if of_network else found.fit_rates(length_km=4)
    fitted.write(tmp_path / "rates.toml")
    result = gridrel.fmea(folder, settings=tmp_path / "rates.toml")
    assert result.system["saifi"] == pytest.approx(1) and "switching_time_not_fitted" in codes(
        fitted
    )
    assert "repair_before_switching" not in {warning.code for warning in result.warnings}


@pytest.mark.parametrize("end", ["9999-12-31 00:00", "2099-01-01 00:00", "2024-10-01 11:00"])
def test_an_end_that_stands_for_none_or_has_the_wrong_year_is_left_out(history_of, end):
    rows = ["2023-02-13 10:00,2023-02-13 12:00,100", f"2023-10-01 10:00,{end},3"]
    found = history_of("start,end,customers", *rows)
    assert indices(found) == pytest.approx([0.1, 0.2])
    assert [reason.code for reason in found.suspects["reason"]] == ["row_lasts_a_year"]


@pytest.mark.parametrize(
    ("header", "advice"),
    [("duration", '"duration_min=duration" if it is in minutes'), ("Out", "end, give duration_h")],
)
def test_a_duration_is_not_advised_as_hours_or_as_an_end_alone(history_of, header, advice):
    with pytest.raises(InputError, match=advice):
        history_of(f"date,{header},customers", "2023-02-13,120,100")
