"""Whatever the input, it is refused with an InputError or it survives the round trip."""

import logging

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bbgky_mpi.config import load_config, parse_config, preset_names, preset_text
from bbgky_mpi.config.schema import REPEATED, TABLES
from bbgky_mpi.errors import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)

presets = st.sampled_from(preset_names())
keys = st.sampled_from(
    [
        f"{name}{'.1' * (name in REPEATED)}.{key}"
        for name in TABLES
        for key in TABLES[name].readers()
    ]
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xyzw"), inner),
    max_leaves=6,
)
SENSIBLE = """
    method.kind=exact method.kind=mps method.order=1 method.sampling=none method.sampling=auto
    method.trajectories=enumerate method.estimator=control method.control_ratio=9 method.seed=4
    method.integrator=rk4 method.step=0.01 method.precision=single method.rtol=3e-5
    method.diagonal=exact method.target_error=0.1 method.layout=lanes lattice.periodic=true
    lattice.file=r.csv lattice.dataset=r lattice.kind=penning couplings.kind=nearest
    couplings.cutoff=2 couplings.kac=true couplings.file=K.csv couplings.files.x=J.npy
    couplings.form=edges1 couplings.exponent=1 field.file=h.csv initial.bloch=neel initial.axis=-y
    initial.file=b.csv time.values=0,0.1 output.pairs=true output.checkpoint_seconds=5
    method.order=3 lattice.spin=3/2 field.anisotropy=1 initial.level=0.5 initial.dimers=[[0,2]]
    initial.pairs=p.npy initial.result=a.h5 initial.time=1 time.unit=ms field.h_hz=1,0,0
    couplings.j_hz=1,1,0 couplings.mean_row_sum_hz=5 decoherence.gamma_ud=1 decoherence=none
    pulse=[] pulse={time=0,axis="y",angle=1} drive={h=[1,0,0],omega=2} drive.1.frequency_hz=3
    drive={couplings=true,from=0,to=1,stop=1} drive.1.kind=step disorder.seed=2
    disorder={realisations=2,field=[0,0,1]} disorder.field_hz=1,0,0 disorder.vacancies=0.1
    lattice.kind=kagome lattice.shape=3,2 lattice.periodic=true,false lattice.periodic=[true]
    lattice.spacing=2 lattice.vectors=[[1,1]] lattice.basis=[[0],[0.3]] lattice.kind=cloud
    lattice.density=0.1 lattice.min_distance=1 couplings.kind=dipolar couplings.core=0.5
    couplings.shells=1,2 couplings.kind=shells couplings.kind=rydberg rydberg.c6_mhz=9 rydberg=none
    rydberg.axis=x drive={rabi_mhz=1,value=2} decoherence.collective=1 method.noise=true
    method.estimator=stratified method.integrator=bs5 couplings.kind=none
"""


def check(caplog, load, *arguments):
    try:
        config = load(*arguments)
    except InputError:
        return
    caplog.clear()
    assert parse_config(config.to_toml(), "again") == config
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@seeded
@given(presets, keys, anything)
def test_any_value(caplog, preset, key, value):
    check(caplog, load_config, preset, {key: value})


@seeded
@given(presets, st.lists(st.sampled_from(SENSIBLE.split()), max_size=8))
def test_any_combination(caplog, preset, overrides):
    check(caplog, load_config, preset, overrides)


@seeded
@given(presets, st.integers(0, 600), st.integers(0, 3), st.text("[]{}=.,\"'\n#-e01 x", max_size=3))
def test_any_typo(caplog, preset, back, removed, inserted):
    text = preset_text(preset)
    place = max(len(text) - back, 0)
    check(caplog, parse_config, text[:place] + inserted + text[place + removed :], preset)
