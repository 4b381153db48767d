import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_motorimagery as mi

# matplotlib would fail to parse this as mathematics.
AWKWARD = r"$\oops$"


def test_eog_removal_draws_the_data_in_microvolts(raw):
    raw.rename_channels({"Fp1": AWKWARD})
    clean = mi.EOGGramSchmidt().apply(raw)
    figure = mi.plot_eog_removal(raw, clean, picks=AWKWARD, start=1, duration=2)
    figure.canvas.draw()
    top, bottom = figure.axes
    for line, inst in zip(top.lines, (raw, clean), strict=True):
        np.testing.assert_allclose(line.get_ydata(), 1e6 * inst[0, 128:384][0][0])
    assert [line.get_label() for line in bottom.lines] == ["VEOG", "HEOG"]
    with pytest.raises(ValueError, match="show nothing"):
        mi.plot_eog_removal(raw, clean, start=1e4)


def test_the_skeleton_and_its_cues_after_cropping(raw):
    cue = raw.annotations.onset[1] - 2
    raw.annotations.rename({"left": AWKWARD, "right": AWKWARD})
    skeleton = mi.compute_skeleton(raw.crop(2, 10), picks="C3", decim=4)
    _, ax = plt.subplots()
    assert mi.plot_skeleton(skeleton, cues=raw, axes=ax) is ax.figure
    ax.figure.canvas.draw()
    assert ax.patches[0].get_x() == pytest.approx(cue, abs=0.01)
    alpha = ax.collections[2].get_offsets()[:, 1]
    assert len(alpha) == (skeleton.dominant == 1).sum()
    with pytest.raises(ValueError, match="1 panel"):
        mi.plot_skeleton(skeleton, axes=[ax, ax])


def test_detection_panels(raw):
    rule = mi.plot_detection(mi.EMDImageryDetector(), raw)
    assert [ax.get_ylabel().split()[0] for ax in rule.axes] == [
        "C3",
        "Amplitude",
        "Mode",
        "Derivative",
        "Decision",
    ]
    detector = mi.ImageryDetector()
    line = mi.plot_detection(detector, raw, duration=None).axes[1].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), detector.decision_function(raw))


def test_the_threshold_is_drawn_over_the_probabilities_that_it_applies_to(raw):
    decoder = mi.CommandDecoder(threshold=0.55)
    *classes, threshold = mi.plot_detection(decoder, raw, duration=None).axes[1].lines
    drawn = np.transpose([line.get_ydata() for line in classes])
    np.testing.assert_array_equal(drawn, decoder.predict_proba(raw)[:, 1:])
    assert threshold.get_ydata() == [0.55, 0.55]
    starts = raw.time_as_index(decoder.detect(raw).onset, use_rounding=True)
    assert len(starts) > 0
    assert (drawn[starts].max(axis=1) > 0.55).all()


def test_instant_cues_are_shaded_by_their_labels_and_an_offset_is_not_drawn(raw):
    raw.set_annotations(mne.Annotations([3, 5, 12], 0, ["2", "99", "3"]))
    raw["C3", :] = raw.get_data("C3") - 0.165
    labels = {"2": "left", "3": "right"}
    top = mi.plot_detection(
        mi.CommandDecoder(), raw, labels=labels, task_duration=5
    ).axes[0]
    assert [(p.get_x(), p.get_width()) for p in top.patches] == [(3, 5), (12, 5)]
    assert [text.get_text() for text in top.texts] == ["left", "right"]
    assert np.abs(top.lines[0].get_ydata()).max() < 200


def test_a_dropout_and_its_warm_up_are_not_drawn_as_rest(raw):
    raw.annotations.append(20, 5, "BAD_ACQ_SKIP")
    (hatched,) = mi.plot_detection(mi.CommandDecoder(), raw).axes[1].collections
    edges = [path.get_extents().intervalx for path in hatched.get_paths()]
    np.testing.assert_allclose(edges, [[0, 1], [20, 26]], atol=0.02)


def test_dfa_lines_have_the_mean_exponent(epochs):
    ax = mi.plot_dfa(epochs, picks="C3").axes[0]
    lines = {line.get_label().split(":")[0]: line for line in ax.lines}
    for name in ("left", "right"):
        slope = np.polyfit(*np.log(lines[name].get_data()), 1)[0]
        assert slope == pytest.approx(
            mi.DFAExponent(picks="C3").fit_transform(epochs[name]).mean()
        )


def test_code_images_are_the_class_means(epochs):
    figure = mi.plot_code_images({AWKWARD: epochs["left"], "right": epochs["right"]})
    figure.canvas.draw()
    expected = (
        mi.MultisetCodeImage().fit(epochs).transform(epochs["right"]).mean(axis=0)
    )
    np.testing.assert_allclose(figure.axes[1].images[0].get_array().ravel(), expected)


def test_a_scalp_map_puts_values_and_marks_by_name(raw):
    names = raw.copy().pick("eeg").ch_names[::-1]
    values = {name: float(name == "C3") for name in names}
    ax = mi.plot_scalp_map(values, raw.info, significant=["C3"]).axes[0]
    image = ax.images[0].get_array()
    _, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert column < image.shape[1] * 0.4
    (marked,) = [line for line in ax.lines if len(line.get_xdata()) == 1]
    assert marked.get_xdata()[0] < 0
    with pytest.raises(ValueError, match="19 channels"):
        mi.plot_scalp_map([1, 2], raw.info)
    with pytest.raises(ValueError, match="standardize_montage"):
        mi.plot_scalp_map([1, 2], mne.create_info(2, 100, "eeg"))


def test_feature_names_give_a_map_each_on_one_scale(raw):
    power = (
        mi.MorletBandPower().set_output(transform="pandas").fit_transform(raw).iloc[0]
    )
    maps = [ax for ax in mi.plot_scalp_map(power, raw.info).axes if ax.images]
    assert [ax.get_title() for ax in maps] == ["delta", "alpha", "beta"]
    assert {ax.images[0].get_clim() for ax in maps} == {(power.min(), power.max())}


def test_a_table_must_have_each_channel_once(epochs):
    with pytest.raises(ValueError, match="several rows"):
        mi.plot_scalp_map(
            mi.compare_conditions(mi.MorletBandPower(), epochs), epochs.info
        )


def test_the_time_frequency_change_in_decibels_by_position(epochs):
    louder = epochs.copy().apply_function(lambda x: 10 * x, picks="C4")
    insets = mi.plot_tfr_change(louder, epochs).axes[0].child_axes
    panels = {ax.get_title(): ax for ax in insets}
    for name, expected in (("C3", 1), ("C4", 100)):
        ratio = 10 ** (panels[name].collections[0].get_array() / 10)
        np.testing.assert_allclose(ratio.mean(axis=1), expected)
    places = {name: ax.get_position() for name, ax in panels.items()}
    assert places["C3"].x1 < places["Cz"].x0 < places["C4"].x0
    assert places["Fp1"].y0 > places["C3"].y1
