"""What the cross-hole and sounding readers make of a file."""

import numpy as np
import pytest

from sketchinv_field.crosshole.travel_times import read_travel_times
from sketchinv_field.soundings.meter_readings import coil_name, read_meter_readings

HEADER = "source_x,source_z,receiver_x,receiver_z,time,std\n"
PICKS = "0,1,5,1,40,1\n0,1,5,2,41,1\n0,2,5,1,42,2\n0,2,5,2,43,2\n"
SGT = """4 # shot/geophone points
#x y
0 -1
0 -2
5 -1
5 -2
4 # measurements
#s g t
1 3 40
1 4 41
2 3 42
2 4 43
"""


@pytest.fixture
def save(tmp_path):
    def save(content, name="survey.csv", encoding="utf-8"):
        (tmp_path / name).write_text(content, encoding=encoding)
        return tmp_path / name

    return save


def test_noise_comes_from_the_option_then_the_file_then_the_default(save):
    path = save(HEADER + PICKS)
    surveys = [
        read_travel_times(path, noise="10%"),
        read_travel_times(path),
        read_travel_times(path, columns="sx,sz,rx,rz,t,_"),
    ]
    assert [survey.noise_source for survey in surveys] == ["option", "file", "default"]
    assert [survey.std[0] for survey in surveys] == pytest.approx([4, 1, 0.8])


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("observed travel time [ns]", "ns"),
        ("First break (ms)", "ms"),
        ("FirstArrivalTime", ""),
        ("t_obs_us", "us"),
        ("P-wave time", ""),
    ],
)
@pytest.mark.parametrize("separator", ",\t")
def test_the_time_is_found_by_its_words(save, heading, unit, separator):
    content = f"sx,sz,rx,rz,{heading},time error\n" + PICKS
    survey = read_travel_times(save(content.replace(",", separator)))
    assert (survey.times.tolist(), survey.time_unit) == ([40, 41, 42, 43], unit)


@pytest.mark.parametrize("headings", ["predicted time,shot time", "timestamp,t0", "t_obs,arrival"])
def test_the_time_is_not_guessed(save, headings):
    with pytest.raises(ValueError, match="no column 'time'"):
        read_travel_times(save(f"sx,sz,rx,rz,{headings}\n" + PICKS))


@pytest.mark.parametrize(
    ("source", "receiver", "length"),
    [
        ("0.7,0.1", "3.7,4.1", 5),
        ("500000.7,6100000.1", "500003.7,6100004.1", 5),
        ("2,0.3", f"5,{0.1 + 0.2}", 3),
    ],
)
def test_round_off_is_no_offset_from_the_plane(save, source, receiver, length):
    rows = [f"{source},{a},{receiver},{b},50\n" for a in (1, 2) for b in (1, 2)]
    survey = read_travel_times(save("sx,sy,sz,rx,ry,rz,t\n" + "".join(rows)))
    assert survey.warnings == []
    assert survey.receivers[:, 0] - survey.sources[:, 0] == pytest.approx(length)
    assert (survey.plane is None) == (length == 3)


def test_missing_picks_are_skipped_and_counted(save):
    survey = read_travel_times(save(HEADER + "0,3,5,3,,\n" + PICKS + "0,1,0,1,0,1\n0,3,,,NaN,1\n"))
    assert survey.times.tolist() == [40, 41, 42, 43]
    assert survey.lines.tolist() == [3, 4, 5, 6]
    assert survey.n_skipped == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + PICKS + "0,3,5,3,-4,1", "line 6: a time must be above zero"),
        (HEADER + PICKS + "0,3,5,3,40,0", "line 6: std must be above zero"),
        (HEADER + PICKS + "0,,5,3,40,1", "line 6: a coordinate is missing"),
        (HEADER + PICKS + "0,3,0,3,40,1", "line 6: .* the same place"),
        (HEADER + PICKS[:13], "1 usable travel times are too few"),
        (HEADER.replace("time", "pick") + PICKS, "line 1: no column 'time'.*--columns"),
        (HEADER.replace("time,std", "time (ms),std (us)") + PICKS, "must share one unit"),
        (HEADER.replace("std", "source_y") + PICKS, "line 1: no column 'receiver_y'"),
        ("Title\n6\nSx\nSy\nSz\nRx\nRy\nRz\n" + PICKS.replace(",", " "), "no column 'time'"),
        (SGT.replace("2 4 43", "2 5 43"), "line 12: g must be the number of a sensor, from 1 to 4"),
        (SGT.replace("1 3 40", "0 3 40"), "line 9: s must be"),
        (SGT.replace("2 4 43\n", ""), "ends after 3 of the 4 measurements"),
        (SGT + "1 2 9\n", "line 13: more than the 4 measurements"),
        (SGT.replace("4 # shot", "5 # shot"), "line 7: 1 values where 2 are expected"),
        (SGT.replace("4 # meas", "999999999 # meas"), "line 7: more than the limit"),
        (SGT.replace("-2", "-1"), "lie on one line"),
    ],
)
def test_impossible_picks_name_the_line(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_travel_times(save(content))


@pytest.mark.parametrize("content", [SGT, SGT.replace("#x y", "#X Z"), SGT.replace("#s g t\n", "")])
def test_sgt_keeps_its_elevations(save, content):
    survey = read_travel_times(save(content, "survey.SGT"))
    assert survey.sources.tolist() == [[0, -1], [0, -1], [0, -2], [0, -2]]
    assert survey.receivers.tolist() == [[5, -1], [5, -2], [5, -1], [5, -2]]
    assert survey.z_up


def test_a_file_written_by_pygimli(tmp_path):
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    sensors = np.array([[x, z] for x in (0.0, 5.0) for z in (99.0, 98.0, 97.0)])
    data = traveltime.createCrossholeData(sensors)
    times = np.linspace(0.01, 0.02, data.size())
    data["t"], data["err"] = times, times / 50
    data.markInvalid([4])
    data.save(str(tmp_path / "survey.sgt"), "g s err t valid", "x y z", noFilter=True)
    survey = read_travel_times(tmp_path / "survey.sgt")
    assert survey.n_skipped == 1
    assert survey.times == pytest.approx(np.delete(times, 4))
    assert survey.std == pytest.approx(survey.times / 50)
    for ours, token in ((survey.sources, "s"), (survey.receivers, "g")):
        assert ours == pytest.approx(sensors[np.delete(np.array(data[token], int), 4)])


def test_options_supply_only_what_a_coil_name_lacks(save):
    content = "hcp1.48F10000H1,VCP0.32,VCP0.32_inph,VMD1f14600,HCP2b\n1,2,3,4,5\n"
    survey = read_meter_readings(save(content), frequency=30000, height=0.1)
    by_name = dict(zip(map(coil_name, survey.coils), survey.readings[0], strict=True))
    assert by_name == {"HCP1.48f10000h1": 1, "VCP0.32f30000h0.1": 2, "HCP1f14600h0.1": 4}
    assert survey.warnings == ["Column 'hcp2b' is not a full coil name, so it was ignored."]


def test_missing_readings_keep_the_other_stations_numbers(save):
    survey = read_meter_readings(save("x,HCP1f9000h0,VCP1f9000h0\n0,1,2\n1,,NaN\n2,,3\n3,-1,0\n"))
    assert survey.stations == ["1", "3"]
    assert (survey.n_skipped, survey.n_skipped_stations) == (5, 2)
    assert "no reading above zero were skipped, the first on line 5" in survey.warnings[0]
    np.testing.assert_equal(survey.readings, [[2, 1], [3, np.nan]])


def test_station_names_are_made_unique_and_a_guessed_code_page_is_reported(save):
    content = "Station,HCP1f9000h0\nÅ,1\nÅ,2\nÅ (2),3\n,4\n"
    survey = read_meter_readings(save(content, encoding="cp1252"))
    assert survey.stations == ["Å", "Å (3)", "Å (2)", "4"]
    assert "--encoding" in survey.warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("VCP0.32\n1\n", {}, "line 1: .* give --frequency .* and --height"),
        ("VCP0.32\n1\n", {"frequency": 30, "height": 0}, "--frequency must lie between"),
        ("VCP0f9000h0\n1\n", {}, "line 1: .* spacing must lie between"),
        ("VCP1f9000h-1\n1\n", {}, "line 1: .* height must lie between"),
        ("VCP1f9000h0,HMD1.0f9000h0\n1,2\n", {}, "line 1: .* an earlier column is VCP1f9000h0"),
        ("VCP1f9000h0 (S/m)\n1\n", {}, "must be in mS/m, not S/m"),
        ("VCP1f9000h0\n1\n1e7\n", {}, "line 3: a reading beyond"),
        ("VCP1f9000h0\n1\n0\n", {"noise": "2%"}, r"line 3: .* --noise 2%\+0.1"),
        ("VCP1f9000h0\nNaN\n-1\n", {}, "no reading above zero"),
    ],
)
def test_impossible_soundings_name_the_cause(save, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_meter_readings(save(content), **options)
