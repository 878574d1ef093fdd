"""Totals, units and n/a in a network's tables."""

import pytest

from gridrel import InputError
from table_files import SMALL, assert_same_tables, read, small_folder

HEADER, *ROWS = SMALL["sections"].splitlines()
BARE = "id,from_node,to_node,length,tasa de fallas,switching,repair"


def lines(*rows):
    return "\n".join(rows)


@pytest.mark.parametrize(
    "tables",
    [
        {"sections": lines(HEADER, *ROWS, "Total,,,3.25,,,")},
        {"sections": lines(HEADER, ROWS[0], ",,Subtotal A,2.5,,,", ROWS[1], "TOTAL:,-,-,3.25,,,")},
        {"loads": SMALL["loads"] + "Total general,,40,60.5"},
        {"sections": lines(HEADER, ",,,[km],1/km/year,(h),h", *ROWS)},
        {
            "loads": lines(
                "id,node,customers,demanda media", "-,-,#,MW", "L1,B,10,.0205", "L2,C,30,.04"
            )
        },
        {
            "sections": lines(
                BARE, ",,,m,1/km·año,min,h", "S1,A,B,2500,0.1,60,5", "S2,B,C,750,0.1,60,5"
            )
        },
        {
            "sections": lines(
                HEADER, "S1,A,B,2.5 km,0.1 /km,60 min,5h", "S2,B,C,750m,0.1,1,4 h 60 min"
            )
        },
        {"sections": lines(HEADER.replace("_km,f", ",f"), *ROWS).replace("5,0.1", "5 km,0.1")},
        {"devices": "id,kind,section,end,operate_h,normally_open\nCB,breaker,S1,from,n/a,-\n"},
    ],
)
def test_each_form_gives_the_clean_tables(tables, tmp_path):
    clean = read(small_folder(tmp_path / "clean"))
    assert_same_tables(read(small_folder(tmp_path / "net", **tables)), clean)


def test_what_is_set_aside_is_listed_and_a_load_may_be_called_total(tmp_path):
    loads = lines("id,node,customers,average_kw", "Total,B,n/a,2", "Total all,,0,2")
    network = read(small_folder(tmp_path, loads=loads))
    assert network.loads.index.tolist() == ["Total"]
    assert {"rows_of_totals", "cells_without_value"} <= {note.code for note in network.assumptions}


def test_a_profile_with_units_and_a_total(tmp_path):
    rows = lines("hour,home", "h,kW", *(f"{hour},2" for hour in range(24)), "Total,48")
    assert read(small_folder(tmp_path, profiles=rows)).profiles["home"].tolist() == [2] * 24


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([",,,m,,h,h", *ROWS], "row 2, column length_km: the unit 'm' in the row of units"),
        (["S1,A,B,2 kg,0.1,1,5"], "'2 kg' is not a number"),
        (["S1,A,B,2,0.1,1,3 semanas"], "'3 semanas' is not a number"),
        (['S1,A,B,"1,500 m",1,1,5'], "'1,500 m' could be 1.5 or 1500"),
    ],
)
def test_units_that_leave_doubt_are_refused(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(small_folder(tmp_path, sections=lines(HEADER, *rows)))


def test_an_encoding_that_was_given_is_not_advised(tmp_path):
    with pytest.raises(InputError, match="not valid ascii; that is the code page given") as error:
        read(small_folder(tmp_path, loads="id,node\nOcaña,B\n".encode("cp850")), encoding="ascii")
    assert "--encoding" not in str(error.value)
