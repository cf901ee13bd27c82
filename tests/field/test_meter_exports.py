"""The exports of CMD and DUALEM meters, their positions, and the joining of a survey's files."""

import json

import numpy as np
import pandas as pd
import pytest

from sketchinv_experiments.soil.induction import Coil, Sounding
from sketchinv_field.soundings import invert_soundings
from sketchinv_field.soundings.meter_readings import coil_name, read_meter_readings
from sketchinv_field.soundings.positions import along_line
from sketchinv_workflow.cli import main

MINI = {"instrument": "cmd-mini-explorer", "height": 0}
HI, LO = "11.85\t11.66\t11.43", "11.92\t11.83\t11.72"  # over 12 mS/m
CONDUCTIVITIES = "Cond.1[mS/m]\tCond.2[mS/m]\tCond.3[mS/m]"
EXPORT = "Latitude\tLongitude\tAltitude\tTime\t"
EXPORT += "".join(f"Cond.{n}[mS/m]\tInph.{n}[ppt]\t" for n in (1, 2, 3)) + "Note\n"
EXPORT += "".join(
    f"4710.1000{n}0N\t00820.200000E\t410\t08:00:0{n}.00\t11.85\t1.1\t11.66\t1.2\t11.43\t1.3\n"
    for n in range(3)
)
DUALEM = "x,y,HCP1QP,PRP1QP,HCP2QP,PRP2QP\n0,0,28.1,22,27.9,25.6\n"


@pytest.fixture
def save(tmp_path):
    def save(content, name="survey.dat"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def pair(save):
    """Read a Hi and a Lo file whose rows begin with the given places."""

    def pair(heading, hi, lo, **options):
        files = [
            save(f"{heading}\t{CONDUCTIVITIES}\n" + "".join(f"{p}\t{row}\n" for p in places), name)
            for places, row, name in ((hi, HI, "hi.dat"), (lo, LO, "lo.dat"))
        ]
        return read_meter_readings(files, mode=["hi", "lo"], **MINI, **options)

    return pair


def first_row(survey):
    return dict(zip(map(coil_name, survey.coils), survey.readings[0], strict=True))


def test_the_two_files_of_a_survey_from_the_command(save, tmp_path):
    lo = EXPORT.replace("11.85", "11.92").replace("11.66", "11.83").replace("11.43", "11.72")
    files = save(EXPORT, "a.dat"), save("\n".join(np.delete(lo.split("\n"), 1)), "b.dat")
    options = ["--instrument", "cmd-mini-explorer", "--mode", "hi", "lo", "--height", "0", "--out"]
    assert main(["invert", "soundings", *map(str, files), *options, str(tmp_path)]) == 0
    model, stations = (pd.read_csv(tmp_path / name) for name in ("model.csv", "stations.csv"))
    np.testing.assert_allclose(model.conductivity, 12, rtol=2e-3)
    np.testing.assert_allclose(stations[["latitude", "longitude"]], [[47.168333, 8.336667]] * 3)
    assert (stations.n_data.tolist(), stations.elevation[0]) == ([3, 6, 6], 410)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["unused_columns"] == ["time", "inph.1", "inph.2", "inph.3"]
    assert any("1 row(s) of a.dat and 0 of b.dat have no" in line for line in summary["warnings"])
    assert any("--calibration F-0m or F-1m" in line for line in summary["warnings"])


def test_a_second_input_is_never_overwritten(save, tmp_path):
    files = [save(EXPORT), save(EXPORT, "model.csv")]
    with pytest.raises(ValueError, match="would overwrite the input"):
        invert_soundings(files, mode="hi,lo", **MINI).save(tmp_path)


@pytest.mark.parametrize(
    "spelling", ["Cond.{}[mS/m]", "Cond.{} [mS/m]", "Cond{}.[mS/m]", "COND_{}"]
)
def test_only_a_cmd_meters_readings_are_read(save, spelling):
    header = "".join(f"{spelling.format(n)}\tInph.{n}[ppt]\tError{n}[%]\t" for n in (1, 2, 3))
    header += "Inv.Cond.1[mS/m]\tInv.Cond.2[mS/m]\tInv.Thick [m]\tInv.RMS[%]\tNote\n"
    row = "1\t9\t9\t2\t9\t9\t3\t9\t9"
    path = save(f"{header}{row}\t-1\t-1\t-1\t-1\n{row}\n{row}\t9\t9\t9\t9\tstone\n1\t9\t9\t2\n")
    survey = read_meter_readings(path, instrument="CMD Explorer", mode="Lo", height=1)
    assert first_row(survey) == {"VCP1.48f10000h1": 1, "VCP2.82f10000h1": 2, "VCP4.49f10000h1": 3}
    np.testing.assert_equal(survey.readings[1:], [[1, 2, 3], [1, 2, 3], [1, 2, np.nan]])
    assert survey.warnings == ["1 row(s) end before their last reading, the first on line 5."]


@pytest.mark.parametrize(
    "header",
    [
        "HCPHQP,HCPHIP,PRPHQP,HCP1QP,PRP1QP,PRP1IP",
        "HCP0.5,HCP0.5_inph,PRP0.6,HCP1.0,PRP1,PRP1_inph",
        "0.5m HCP (mS/m),0.5m HCP (ppt),0.5m PRP (mS/m),1m HCP (mS/m),1m PRP (mS/m),1m PRP (ppt)",
        "HCP conductivity of 0.5m array,HCP inphase of 0.5m array,PRPH_Cond,Cond_HCP1,PRP1.1m,Roll",
    ],
)
def test_the_spellings_of_a_dualem(save, header):
    path = save(f"{header}\n1,9,2,3,4,9\n")
    survey = read_meter_readings(path, instrument="DUALEM-1HS", height=0.2)
    names = [f"{name}f9000h0.2" for name in ("HCP0.5", "PRP0.6", "HCP1", "PRP1.1")]
    assert first_row(survey) == dict(zip(names, [1, 2, 3, 4], strict=True))


def test_a_dualem_on_its_side_reads_only_vcp(save):
    survey = read_meter_readings(save(DUALEM), instrument="dualem-21", mode="lo", height=0)
    assert first_row(survey) == {"VCP1f9000h0": 28.1, "VCP2f9000h0": 27.9}
    assert "'prp1qp', 'prp2qp'" in survey.warnings[0]


def test_a_dualem_finds_a_conductive_layer(save):
    coils = [Coil("vertical", spacing, 9000, 0.15) for spacing in (1, 2)]
    coils += [Coil("perpendicular", spacing, 9000, 0.15) for spacing in (1.1, 2.1)]
    row = ",".join(map(str, Sounding(coils, [0.7]).readings([10, 60])))
    path = save(f"HCP1QP,HCP2QP,PRP1QP,PRP2QP\n{row}\n")
    model = invert_soundings(path, instrument="dualem-21", height=0.15, noise="1%").model
    assert model.conductivity[model.top < 0.3].between(7, 14).all()
    assert model.conductivity[model.top > 1.2].between(45, 80).all()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (EXPORT, {}, "--instrument cmd-mini-explorer or cmd-explorer, and --mode .* --height"),
        (EXPORT, MINI, "3 coils; give --mode hi or lo$"),
        (EXPORT, {"instrument": "cmd-mini-explorer-6l"}, "3 coils, not a cmd-mini-explorer-6l"),
        (EXPORT, {"instrument": "em38"}, "unknown --instrument 'em38'; choose from"),
        (EXPORT, MINI | {"mode": "up"}, "unknown --mode 'up'"),
        (EXPORT, MINI | {"mode": "hi,lo"}, "one word for each of the 1 file"),
        (EXPORT, MINI | {"frequency": 1e4}, "works at 30,000 Hz"),
        (EXPORT, MINI | {"match_distance": -1}, "--match-distance must be"),
        ("Cond.[mS/m]\n1\n", {}, "1 coil, which is no known --instrument; .*--columns"),
        (DUALEM, {}, "give --instrument dualem-21, and --height"),
        (DUALEM, {"instrument": "dualem-1", "height": 0}, "not a dualem-1; give --instrument"),
        (DUALEM, {"instrument": "dualem-21", "calibration": "F-1m"}, "setting of CMD meters"),
    ],
)
def test_a_refusal_says_what_to_give(save, content, options, message):
    with pytest.raises(ValueError, match=message):
        invert_soundings(save(content), **options)


def test_a_file_given_twice_or_in_the_wrong_mode_is_noticed(save):
    path = save(EXPORT, "fieldLo.dat")
    assert "name says Lo" in read_meter_readings(path, mode="hi", **MINI).warnings[0]
    with pytest.raises(ValueError, match="given twice"):
        read_meter_readings([path, path], mode="hi lo", **MINI)


def test_names_and_positions_under_their_usual_headings(save):
    content = "Name,Easting,Northing,Altitude,Crew,HCP1f9000h0\nP7,500100,6100200,41.5,B,12\n"
    survey = read_meter_readings(save(content))
    assert (survey.stations, survey.positions.tolist()) == (["P7"], [[500100, 6100200, 41.5]])
    assert survey.warnings == ["These columns were not used: 'crew'."]


def test_a_northing_settles_the_thousands_of_an_easting(save):
    survey = read_meter_readings(save("x;y;z;HCP1f9000h0\n500.100;6.100.200;41,500;12,5\n"))
    assert survey.positions.tolist() == [[500100, 6100200, 41.5]]


def test_units_under_or_beside_a_position_are_passed_over(save):
    survey = read_meter_readings(save("x[ft],HCP1f9000h0\nft,-\n2 ft,12\n"))
    assert (survey.stations, survey.positions[0, 0], survey.length_unit) == (["1"], 2, "ft")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("3330.6000S\t\t07015.0000W\t", (-33.51, -70.25)),
        ("0030.0000N\t\t00006.0000W\t", (0.5, -0.1)),
        ("3330,6\tS\t07015,0\tW", (-33.51, -70.25)),
        ("5230.6\t\t-15.0\t", (52.51, -0.25)),
        ("-33.51\t\t170.25\t", (-33.51, 170.25)),
        ("33.51 S\t\tE 070.25\t", (-33.51, 70.25)),
        ("33°30′36″S\t\t70°15.0'W\t", (-33.51, -70.25)),
        ("0000.0000N\t\t00000.0000E\t", (np.nan, np.nan)),
    ],
)
def test_latitude_and_longitude_become_decimal_degrees(save, cells, expected):
    survey = read_meter_readings(save(f"Lat\tNS\tLon\tEW\tHCP1f9000h0\n{cells}\t12\n"))
    np.testing.assert_allclose(survey.degrees, [expected])
    assert not survey.warnings


@pytest.mark.parametrize("cells", ["6100200\t500100", "4775.0N\t00820.2E", "00820.2E\t4710.1N"])
def test_what_is_no_angle_is_reported(save, cells):
    survey = read_meter_readings(save(f"Latitude\tLongitude\tHCP1f9000h0\n{cells}\t12\n"))
    assert np.isnan(survey.degrees).all()
    assert "no latitude and longitude" in survey.warnings[0]


@pytest.mark.parametrize(
    ("heading", "hi", "lo", "lines", "words"),
    [
        ("x", [0, 1, 2, 4], [4, 3, 1, 0], [(2, 5), (3, 4), (4, 0), (5, 2), (0, 3)], "at most 0 m"),
        ("x", [0, 0, 0, 2], [0, 0, 2], [(2, 2), (3, 3), (4, 0), (5, 4)], "a position repeats"),
        ("x", [0, 9, 18], [0.8, 9.5, 24], [(2, 2), (3, 3), (4, 0), (0, 4)], "at most 0.8 m"),
        ("x", [0, "", 2], [2, ""], [(2, 0), (3, 0), (4, 2), (0, 3)], "by position"),
        ("x\ty", ["0\t0", "0\t1"], ["1\t1", "1\t0"], [(2, 3), (3, 2)], "at most 1 m"),
        ("Name", "ABC", "CA", [(2, 3), (3, 0), (4, 2)], "by their station names"),
        ("Time", [1, 2], [3, 4], [(2, 2), (3, 3)], "by row number"),
    ],
)
def test_rows_are_paired_and_the_way_is_reported(pair, heading, hi, lo, lines, words):
    survey = pair(heading, hi, lo)
    np.testing.assert_equal(np.nan_to_num(survey.lines), lines)
    np.testing.assert_equal(np.isfinite(survey.readings[:, [3, 0]]), np.array(lines) > 0)
    assert words in survey.warnings[0]
    assert ("no partner" in survey.warnings[-1]) == (np.min(lines) == 0)
    assert survey.n_skipped == 0


def test_the_match_distance_can_be_set(pair):
    assert len(pair("x", [0, 9], [3, 9], match_distance=1).stations) == 3


def test_rows_without_places_are_not_paired_if_their_numbers_differ(pair):
    with pytest.raises(ValueError, match=r"hi\.dat has 2 rows and lo\.dat has 1"):
        pair("Time", [1, 2], [3])


def test_files_with_the_same_coils_are_stacked(save):
    files = [save(EXPORT, name) for name in "abc"]
    survey = read_meter_readings(files, mode="hi hi lo", **MINI)
    assert np.isfinite(survey.readings).sum(axis=1).tolist() == [6, 6, 6, 3, 3, 3]


def test_a_line_is_told_from_an_area():
    along, names = np.arange(100.0), ("x (m)", "y (m)")
    distance, label = along_line(np.column_stack([-0.6 * along, 0.8 * along]) + 5e5, names)
    np.testing.assert_allclose(distance, along, atol=1e-6)
    assert label == "Distance along the line (m)"
    assert along_line(np.column_stack([along, 5 * np.sin(along / 20)]), names) is not None
    assert along_line(np.column_stack([along, 2 * (along % 2)]), names) is None


def test_a_map_marks_its_bad_stations_however_many(save):
    rows = [f"{n % 25},{n // 25},11.85,{200 if n < 320 else 11.66},11.43\n" for n in range(700)]
    header = "x,y,HCP0.32f30000h0,HCP0.71f30000h0,HCP1.18f30000h0\n"
    figure = invert_soundings(save(header + "".join(rows))).figure
    (marks,) = (line for line in figure.axes[0].lines if line.get_marker() == "o")
    assert len(marks.get_xdata()) == 320
    assert "reading left out" in [text.get_text() for text in figure.subfigs[0].legends[0].texts]


def test_the_picture_is_a_section_against_distance_or_maps(save):
    rows = [f"{x},{y},{10 + x},{10 + x}\n" for y in (0, 5, 10) for x in (0, 2, 4, 20)]
    header = "x,y,HCP0.71f30000h0,HCP1.18f30000h0\n"
    section = invert_soundings(save(header + "".join(rows[:4]))).figure.axes[0]
    assert (section.get_xlabel(), section.get_ylabel()) == ("x (m)", "Depth (m)")
    assert section.get_xlim() == (-1, 21)
    maps = invert_soundings(save(header + "".join(rows))).figure.axes[:3]
    for axes in maps:
        middle = axes.images[0].get_array()[150]
        assert axes.get_title().endswith("m deep")
        assert [middle[0], middle[-1]] == pytest.approx([10, 30], rel=0.1)
