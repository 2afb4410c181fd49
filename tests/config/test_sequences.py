"""Pulser sequences, against Pulser's own emulator."""

import dataclasses
import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TIGHT, assert_same_result, pauli_operators, run_command

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.config.sequences import abstract_repr
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.protocol import Schedule
from bbgky_mpi.runs.merge import merge

EXACT = {"method.kind": "exact", "time.points": 11, "output.pairs": True}
#: Not in the order of their names, and with no symmetry.
ATOMS = {"q2": (0, 0), "q0": (8.5, 1), "b": (1, 9.5), "a": (10, 10)}


@pytest.fixture(scope="module")
def pulser():
    import pulser

    return pulser


def start(pulser, atoms=ATOMS, device=None, **channels):
    kind = pulser.Register3D if len(next(iter(atoms.values()))) == 3 else pulser.Register
    sequence = pulser.Sequence(kind(atoms), device or pulser.MockDevice)
    for name, channel in channels.items():
        sequence.declare_channel(name, channel)
    return sequence


def rabi(pulser, atoms=ATOMS, **options):
    sequence = start(pulser, atoms, all="rydberg_global", **options)
    sequence.add(pulser.Pulse.ConstantPulse(200, 6, 2, 0.3), "all")
    return sequence


def ising(pulser):
    """A local channel beside the global one, with changes of phase and a detuning map."""
    sequence = start(pulser, all="rydberg_global", one="rydberg_local")
    weights = sequence.register.define_detuning_map({"q2": 0.2, "q0": 1, "b": 0, "a": 0.5})
    sequence.config_detuning_map(weights, "dmm_0")
    ramp, blackman = pulser.RampWaveform, pulser.BlackmanWaveform
    sequence.add(pulser.Pulse(blackman(300, 2), ramp(300, -8, 5), 0.4), "all")
    sequence.add(pulser.Pulse.ConstantPulse(150, 7, 3, 1.9), "all")
    sequence.phase_shift(0.8, *ATOMS, basis="ground-rydberg")
    sequence.add(pulser.Pulse.ConstantPulse(250, 5, -2, 0), "all")
    for target, phase in (("b", 1.0), (["q2", "a"], 2.5), ("b", -0.6)):
        sequence.target(target, "one")
        sequence.add(pulser.Pulse.ConstantDetuning(blackman(160, 1.2), 4, phase), "one", "no-delay")
    sequence.add_dmm_detuning(ramp(400, -9, -1), "dmm_0", "no-delay")
    return sequence


def masked_ising(pulser):
    sequence = start(pulser, all="rydberg_global")
    sequence.config_slm_mask(["q0", "b"])
    sequence.add(pulser.Pulse.ConstantPulse(200, 6, 0, 0), "all")
    sequence.add(pulser.Pulse.ConstantPulse(200, 6, 2, 1), "all")
    return sequence


def eom(pulser):
    sequence = start(pulser, device=pulser.AnalogDevice, all="rydberg_global")
    sequence.enable_eom_mode("all", amp_on=9, detuning_on=1, optimal_detuning_off=-10)
    sequence.add_eom_pulse("all", 100, 0.2)
    sequence.delay(120, "all")
    sequence.add_eom_pulse("all", 80, 1.3)
    return sequence


def xy(pulser, mask=()):
    """In three dimensions, under a tilted magnetic field."""
    atoms = {name: (2 * x, 2 * y, x - y) for name, (x, y) in ATOMS.items()}
    sequence = start(pulser, atoms, microwave="mw_global")
    sequence.set_magnetic_field(10, -4, 7)
    if mask:
        sequence.config_slm_mask(mask)
    sequence.add(
        pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(100, 2), 3, 0.5), "microwave"
    )
    sequence.add(pulser.Pulse.ConstantPulse(100, 6, -4, 2.2), "microwave")
    sequence.delay(300, "microwave")
    return sequence


def masked_xy(pulser):
    return xy(pulser, ["q0", "a"])


def emulate(sequence, fractions):
    """<s_i^m> and <s_i^m s_j^n> in the emulator's basis, whose first state is r or u."""
    from pulser.backend import StateResult
    from pulser_simulation import QutipBackendV2, QutipConfig

    config = QutipConfig(observables=[StateResult(evaluation_times=fractions)])
    found = QutipBackendV2(sequence, config=config).run()
    states = [state.to_qobj().full()[:, 0] for state in found.state]
    images = np.einsum("imab,tb->tima", pauli_operators(len(sequence.register.qubits)), states)
    site_spin = np.einsum("ta,tima->tim", np.conj(states), images).real
    return site_spin, np.einsum("tima,tjna->tijmn", images.conj(), images).real


@pytest.mark.parametrize("build", [ising, masked_ising, eom, xy, masked_xy])
def test_exact_matches_the_emulator(pulser, build, tmp_path):
    """The emulator's spline rings for a few nanoseconds at a jump, so the times avoid those."""
    sequence, path = build(pulser), tmp_path / "sequence.json"
    path.write_text(sequence.to_abstract_repr())
    fractions = [0, 0.13, 0.31, 0.46, 0.63, 0.84, 1]
    times = sequence.get_duration() / 1000 * np.array(fractions)
    result = bbgky_mpi.run(path, overrides=EXACT | {"time.points": None, "time.values": times})
    site_spin, pair = emulate(sequence, fractions)
    assert np.ptp(site_spin, axis=0).min() > 0.05
    assert_allclose(result.site_spin, site_spin, atol=1e-4, rtol=0)
    assert_allclose(result.pair, pair, atol=1e-4, rtol=0)


@pytest.mark.long
@pytest.mark.parametrize("build", [ising, masked_xy])
def test_the_hierarchy_follows_a_sequence(pulser, build):
    """Order 2 on two clusters drops nothing."""
    method = {"kind": "bbgky", "cluster": 2, "sampling": "none"} | TIGHT
    overrides = EXACT | {f"method.{key}": value for key, value in method.items()}
    result, exact = (bbgky_mpi.run(build(pulser), overrides=o) for o in (overrides, EXACT))
    assert_allclose(result.pair, exact.pair, atol=1e-7, rtol=0)
    assert_allclose(result.site_spin, exact.site_spin, atol=1e-7, rtol=0)


def test_the_defaults_are_those_of_pulser(pulser):
    config = load_config(ising(pulser))
    assert (config.method.kind, config.time.unit, config.times[-1]) == ("auto", "us", 0.93)
    model = build_model(config)
    assert_allclose(model.positions[:, :2], list(ATOMS.values()))
    assert (model.bloch == [0, 0, -1]).all()
    assert (build_model(load_config(xy(pulser))).bloch == [0, 0, 1]).all()


def test_thousands_of_samples_make_few_segments(pulser):
    sequence = start(pulser, all="rydberg_global")
    amplitude = pulser.CustomWaveform(10 * np.sin(np.linspace(0, 2 * np.pi, 5000)) ** 2)
    detuning = pulser.InterpolatedWaveform(5000, [-20, -5, 3, 20])
    sequence.add(pulser.Pulse(amplitude, detuning, 0.2), "all")
    config = load_config(sequence)
    model = build_model(config)
    assert len(model.drives) == 2
    assert len(Schedule.of(model.drives, (), config.times).turns) < 15


def test_a_local_channel_visits_more_atoms_than_the_kernels_have_dense_drives(pulser):
    atoms = {f"q{site}": (100 * site, 0) for site in range(20)}
    sequence, areas = start(pulser, atoms, one="rydberg_local"), np.linspace(0.3, 3, 20)
    for atom, area in zip(atoms, areas, strict=True):
        sequence.target(atom, "one")
        sequence.add(pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(60, area), 0, 1), "one")
    method = ["method.kind=bbgky", "method.order=1", "method.sampling=none"]
    result = bbgky_mpi.run(sequence, overrides=method)
    assert_allclose(result.site_spin[-1, :, 2], -np.cos(areas), atol=1e-4)


@pytest.mark.long
def test_a_result_resumes_merges_and_repeats_without_pulser(pulser, tmp_path, monkeypatch):
    sequence = ising(pulser)
    method = {"method.kind": "bbgky", "method.order": 1, "method.trajectories": 64}
    whole = bbgky_mpi.run(sequence, overrides=method)
    bbgky_mpi.run(sequence, tmp_path / "a.h5", overrides=method | {"method.trajectories": 32})
    resumed = bbgky_mpi.run(sequence, tmp_path / "a.h5", overrides=method, resume=True)
    assert_allclose(resumed.spin, whole.spin, atol=1e-9)
    shards = [tmp_path / f"{shard}.h5" for shard in (1, 2)]
    for shard, path in enumerate(shards, 1):
        bbgky_mpi.run(sequence, path, overrides=method, shard=(shard, 2))
    with pytest.raises(InputError, match="cannot resume"):
        bbgky_mpi.run(rabi(pulser), tmp_path / "a.h5", overrides=method, resume=True)
    monkeypatch.setitem(sys.modules, "pulser", None)
    assert_same_result(merge(shards, tmp_path / "merged.h5"), whole)
    assert_same_result(bbgky_mpi.run(tmp_path / "a.h5"), whole)


def test_ten_by_ten_atoms_run_on_two_ranks(pulser, tmp_path):
    register = pulser.Register.square(10, spacing=10, prefix="q")
    sequence = pulser.Sequence(register, pulser.MockDevice)
    sequence.declare_channel("all", "rydberg_global")
    sweep = pulser.Pulse(pulser.BlackmanWaveform(1000, 4), pulser.RampWaveform(1000, -10, 10), 0)
    sequence.add(sweep, "all")
    (tmp_path / "array.json").write_text(sequence.to_abstract_repr())
    method = ["method.kind=bbgky", "method.order=1", "method.trajectories=64"]
    options = [word for setting in method for word in ("--set", setting)]
    done = run_command("run", "array.json", *options, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = bbgky_mpi.load(tmp_path / "array.h5")
    assert result.site_spin.shape == (101, 100, 3)
    assert result.site_spin[-1, :, 2].mean() > -0.8
    assert_allclose(result.spin, bbgky_mpi.run(sequence, overrides=method).spin, atol=1e-9)


def three_levels(pulser):
    sequence = rabi(pulser)
    sequence.declare_channel("raman", "raman_local", initial_target="a")
    sequence.add(pulser.Pulse.ConstantPulse(100, 1, 0, 0), "raman")
    return sequence


def digital(pulser):
    sequence = start(pulser, raman="raman_global")
    sequence.add(pulser.Pulse.ConstantPulse(100, 1, 0, 0), "raman")
    return sequence


def parametrised(pulser):
    sequence = rabi(pulser)
    sequence.delay(sequence.declare_variable("wait", dtype=int), "all")
    return sequence


def mappable(pulser):
    layout = pulser.register.RegisterLayout([(0, 0), (9, 0), (0, 9), (9, 9)])
    sequence = pulser.Sequence(layout.make_mappable_register(2), pulser.MockDevice)
    sequence.declare_channel("all", "rydberg_global")
    return sequence


def noisy(pulser):
    noise = pulser.NoiseModel(dephasing_rate=0.1)
    return rabi(pulser, device=dataclasses.replace(pulser.MockDevice, noise_model=noise))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (three_levels, '"raman".* three levels'),
        (digital, '"raman" drives the digital basis'),
        (parametrised, "parametrised.* wait"),
        (mappable, "mappable register"),
        (noisy, r"noise model \(dephasing\)"),
        (start, "empty"),
    ],
)
def test_what_we_cannot_honour_is_refused_by_name(pulser, build, words, tmp_path):
    sequence, path = build(pulser), tmp_path / "sequence.json"
    path.write_text(sequence.to_abstract_repr())
    with pytest.raises(InputError, match=rf"sequence\.json: .*{words}"):
        load_config(path)


def test_the_mask_in_xy_mode_refuses_another_initial_state(pulser):
    with pytest.raises(InputError, match=r"SLM mask in XY mode .* initial"):
        load_config(masked_xy(pulser), ["initial.bloch=+x"])


def masked_pair(pulser, after=100):
    sequence = start(pulser, {"a": (0, 0), "b": (25, 0)}, microwave="mw_global")
    sequence.config_slm_mask(["a"])
    sequence.add(pulser.Pulse.ConstantPulse(100, 9, 0, 0), "microwave")
    sequence.add(pulser.Pulse.ConstantPulse(after, 5, 0, 1), "microwave")
    return sequence


@pytest.fixture(scope="module")
def masked_results(pulser, tmp_path_factory):
    """One that stops within the mask, and one that runs to the end."""
    folder = tmp_path_factory.mktemp("masked")
    for name, stop in (("short", 0.05), ("whole", 0.2)):
        overrides = {"method.kind": "exact", "time.stop": stop, "time.points": 3}
        bbgky_mpi.run(masked_pair(pulser), folder / f"{name}.h5", overrides=overrides)
    return folder


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("short", "time.stop=0.2", r"do not fit t = 0\.1\. Run the sequence itself again"),
        ("short", "time.values=0,0.3", r"do not fit t = 0\.3\."),
        ("whole", "time.points=101", r"do not fit t = 0\.002\."),
        ("whole", "initial.bloch=-z", "change to initial. Change the sequence and run it again"),
        ("whole", "disorder.vacancies=0.5", "change to disorder"),
        ("whole", "pulse=[]", r"change to pulse\.1"),
        ("whole", "sequence=none", "cannot be set"),
    ],
)
def test_a_result_refuses_what_its_mask_does_not_survive(masked_results, name, change, words):
    path = masked_results / f"{name}.h5"
    with pytest.raises(InputError, match=rf"{name}\.h5.*{words}"):
        bbgky_mpi.run(path, overrides=[change])


def test_a_sweep_and_a_printed_run_file_know_of_the_mask(masked_results, tmp_path):
    with pytest.raises(InputError, match="SLM mask"):
        bbgky_mpi.sweep(masked_results / "short.h5", "time.stop=0.05,0.2", tmp_path / "sweep.h5")
    text = bbgky_mpi.load(masked_results / "short.h5").run_file
    with pytest.raises(InputError, match="SLM mask"):
        parse_config(text.replace("stop = 0.05\n", "stop = 0.2\n"), "edited.toml")


@pytest.mark.parametrize(("name", "times"), [("short", [0.025]), ("whole", [0.1, 0.137, 0.4])])
def test_a_masked_result_repeats_at_the_times_that_fit(pulser, masked_results, name, times):
    overrides = {"method.kind": "exact", "time.values": times}
    again = bbgky_mpi.run(masked_results / f"{name}.h5", overrides=overrides)
    fresh = bbgky_mpi.run(masked_pair(pulser), overrides=overrides)
    assert_allclose(again.site_spin, fresh.site_spin, atol=1e-4, rtol=0)


def test_a_short_result_holds_the_whole_sequence_and_no_drive_after_it(pulser, tmp_path):
    sequence = start(pulser, {"a": (0, 0)}, all="rydberg_global")
    sequence.add(pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(4200, 2), 0, 0), "all")
    short = ["method.kind=exact", "time.stop=0.1", "time.points=2"]
    bbgky_mpi.run(sequence, tmp_path / "short.h5", overrides=short)
    longer = bbgky_mpi.run(tmp_path / "short.h5", overrides=["time.values=4.2,9"])
    assert_allclose(longer.site_spin[:, 0, 2], -np.cos(2), atol=1e-5, rtol=0)


def test_two_global_channels_in_turn_act_as_one(pulser):
    """A laser that is off has no phase, though the emulator adds its last one to the other's."""
    two = start(pulser, {"a": (0, 0)}, first="rydberg_global", second="rydberg_global")
    one = start(pulser, {"a": (0, 0)}, both="rydberg_global")
    for channel, phase in (("first", 1.3), ("second", 0.5)):
        two.add(pulse := pulser.Pulse.ConstantPulse(200, 6, 1, phase), channel)
        one.add(pulse, "both")
    found, expected = (bbgky_mpi.run(each, overrides=EXACT).site_spin for each in (two, one))
    assert_allclose(found, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("after", [1, 2])
def test_the_drives_end_with_a_sequence_that_barely_outlasts_its_mask(pulser, after):
    config = load_config(masked_pair(pulser, after))
    assert not any(drive.values[-1] for drive in config.drive if drive.values)


def test_a_sequence_and_its_result_keep_their_unit_of_time(pulser):
    sequence = rabi(pulser)
    config = load_config(sequence, ["time.unit=us"])
    assert parse_config(config.to_toml(), "result.h5") == config
    with pytest.raises(InputError, match=r'Pulser sequence: time\.unit must stay "us"'):
        load_config(sequence, ["time.unit=ms"])
    with pytest.raises(InputError, match=r'result\.h5: time\.unit must stay "us"'):
        parse_config(config.to_toml(), "result.h5", ["time.unit=s"])


def test_a_register_is_no_sequence(pulser):
    with pytest.raises(InputError, match="source is a Register"):
        bbgky_mpi.run(pulser.Register(ATOMS))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:300], r"line 1, column \d+: this JSON is damaged or cut short"),
        (lambda text: "", "damaged or cut short"),
        (lambda text: "[1, 2]", "not a Pulser sequence"),
        (lambda text: '{"lattice": {"shape": [4]}}', 'not a Pulser sequence: it has no "device"'),
        (lambda text: '{"__module__": "pulser"}', "old format"),
        (lambda text: "[" * 10**5, "nested too deeply"),
        (lambda text: text.replace('"phase": 0.3', '"phase": NaN'), "NaN"),
        (lambda text: text.replace('"duration": 200', '"duration": 2e12'), "lasts more than"),
        (lambda text: text.replace('"op": "pulse"', '"op": "wave"'), "cannot read.* operations.0"),
        (lambda text: text.replace('"channel": "all"', '"channel": "x"'), "cannot read.* channel"),
    ],
)
def test_a_damaged_or_foreign_file_gets_a_short_error(pulser, damage, words, tmp_path):
    path = tmp_path / "sequence.json"
    path.write_text(damage(rabi(pulser).to_abstract_repr()))
    with pytest.raises(InputError, match=rf"sequence\.json: .*{words}") as error:
        load_config(path)
    assert len(str(error.value)) < len(str(path)) + 600


@pytest.mark.parametrize(
    ("name", "rewrite"),
    [
        ("sequence.txt", lambda text: json.dumps(json.loads(text), indent=2).encode()),
        ("sequence.JSON", lambda text: json.dumps(text).encode()),
        ("sequence.json", lambda text: text.encode("utf-16")),
    ],
)
def test_a_file_is_read_however_it_was_saved(pulser, name, rewrite, tmp_path):
    (tmp_path / name).write_bytes(rewrite(rabi(pulser).to_abstract_repr()))
    assert load_config(tmp_path / name).to_toml() == load_config(rabi(pulser)).to_toml()


def test_without_pulser_the_error_says_how_to_install_it(pulser, tmp_path, monkeypatch):
    (tmp_path / "sequence.json").write_text(rabi(pulser).to_abstract_repr())
    monkeypatch.setattr(abstract_repr, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install pulser-core"):
        load_config(tmp_path / "sequence.json")
