from numpy.testing import assert_array_equal


def sequence(*records):
    header = (
        " obs_sequence\nobs_kind_definitions\n 2\n 4 GPSRO_REFRACTIVITY\n 5 TEMPERATURE\n"
        f" num_copies: 2 num_qc: 0\n num_obs: {len(records)} max_num_obs: 9\n"
        "truth\nobservations\n first: 1 last: 9\n"
    )
    return header + "".join(
        f" OBS {number}\n 9.0\n {value}\n -1 -1 -1\nobdef\n{place}\n"
        f"kind\n {kind}\n 43200 2\n 0.25\n"
        for number, (value, place, kind) in enumerate(records, 1)
    )


def test_a_toy_model_is_observed_by_index_or_location_with_time_in_days(read):
    text = sequence(("1.5D+00", "loc1d\n 0.1", -3), (-888888.0, "loc1d\n 0.5", 5))
    reading = read(text, [], timestamps=False)
    assert (reading.time.tolist(), reading.variance.tolist()) == ([2.5, 2.5], [0.25, 0.25])
    assert (reading.index.tolist(), reading.line.tolist()) == ([2, -1], [11, 22])
    assert_array_equal(reading.value, [1.5, float("nan")])
    assert (reading.location[1, 0], reading.fields) == (0.5, ("TEMPERATURE",))


def test_a_type_can_be_a_sensor_and_another_copy_can_be_the_value(read):
    text = sequence((1, "loc1d\n 0.5", 5))
    reading = read(text, ["a", "t"], rename={"TEMPERATURE": "t"}, value="truth")
    assert (reading.sensor.tolist(), reading.value.tolist()) == ([1], [9])


def test_heights_are_not_mixed_with_pressures(read):
    balloon = (1, "loc3d\n 0 0 85000 2", 5)
    text = sequence(balloon, balloon, (2, "loc3d\n 0 0 3000 3", "4\ngpsroref 1\n 0.1 0.2 0.3"))
    by_pressure = read(text, [])
    assert by_pressure.location[:, 2].tolist() == [85000, 85000]
    assert "height" in by_pressure.unreadable[0].reason
    by_height = read(text, [], location=["latitude", "longitude", "height"])
    assert (by_height.location[:, 2].tolist(), by_height.variance.tolist()) == ([3000], [0.25])


def test_a_record_that_is_cut_short_is_listed(read):
    reading = read(sequence(*[(1, "loc1d\n 0.5", 5)] * 2).removesuffix(" 0.25\n"), [])
    assert (len(reading), reading.unreadable[0].line) == (1, 22)
