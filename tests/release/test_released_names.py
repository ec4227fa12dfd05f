"""Every name, argument and flag of the releases. The second one's additions are `LATER`.

These hold a promise: add to them, and change none.
"""

import inspect
import re

import numpy as np
import pytest

import pylpt_mpi
from support.program import run_program
from support.runs import write_config

SIGNATURES = {
    "Cosmology": lambda omega_m, w0=-1.0, wa=0.0, omega_r=0.0, h=None, omega_b=None, n_s=None, sigma8=None: 0,  # noqa: E501
    "Cosmology.hubble": lambda self, a: 0,
    "Box": lambda size, grid, *, comm=None, decomposition="auto", threads=None: 0,
    "Box.coordinates": lambda self: 0,
    "Box.gather": lambda self, block: 0,
    "CausticError": lambda a, position: 0,
    "from_spectrum": lambda cosmology, box, spectrum=None, *, seed, smoothing=0.0, spectrum_redshift=None, fixed_amplitude=False, invert_phases=False, f_nl=0.0, a=None: 0,  # noqa: E501
    "from_linear_field": lambda cosmology, box, delta, *, smoothing=0.0, a=None: 0,
    "from_fields": lambda cosmology, box, delta, velocity, *, a, smoothing=0.0: 0,
    "evolve": lambda start, a: 0,
    "steps": lambda start, a: 0,
    "load": lambda path, *, comm=None: 0,
    "run": lambda config_path, overrides=(), *, restart=False, overwrite=False, comm=None: 0,
    "Snapshot.save": lambda self, path, format="snapshot", *, single_precision=False, overwrite=False: 0,  # noqa: E501
    "Step.snapshot": lambda self, a: 0,
    "Step.displacement": lambda self, a, order: 0,
    "Step.follow": lambda self, a, labels: 0,
    "Step.sample": lambda self, a, positions: 0,
}  # fmt: skip
MEMBERS = {
    "Cosmology": "omega_m w0 wa omega_r h omega_b n_s sigma8",
    "Box": "size grid rank block",
    "Start": "cosmology box a delta",
    "Snapshot": "a box cosmology delta velocity displacement particle_velocity error_estimate "
    "grid_error warnings crossed_fraction",
    "Step": "a_start a_end order error_estimate min_jacobian frame_shift a_valid",
    "CausticError": "a position snapshots",
}
OPTIONS = [
    {"tolerance": 1e-3, "order": "auto", "steps": "auto", "dealias": "auto", "at_caustic": "stop"},
    {"order": 2, "steps": 2, "frame_shift": "momentum", "dealias": True, "grid": True},
    {"order": 2, "at_caustic": "extrapolate", "grid": False, "particles": True},
    {"frame_shift": "geodesic", "dealias": False},
    {"frame_shift": "off"},
]
FLAGS = {
    "": "-h --help --version run init plan validate analyse report doctor",
    "run": "--set --restart --overwrite -q --quiet -v --verbose",
    "plan": "--set --ranks",
    "validate": "--quick --output",
    "analyse": "--output",
    "init": "backward buchert_model_1 delta_theta example fixed_and_paired generic_field "
    "plane_wave swift_ics top_hat zeldovich_field",
}

LATER_SIGNATURES = {
    "Cosmology": lambda omega_m, w0=-1.0, wa=0.0, omega_r=0.0, h=None, omega_b=None, n_s=None, sigma8=None, omega_k=0.0, m_nu=(), A_s=None: 0,  # noqa: E501
    "Cosmology.growth_factor": lambda self, a: 0,
    "Cosmology.growth_rate": lambda self, a: 0,
    "CausticError": lambda a, position, a_error=None: 0,
    "Multistream": lambda *, k_max="auto", tolerance=0.01, particles="auto", mesh="auto", steps="auto", estimate_error=True: 0,  # noqa: E501
    "ParticleLoad": lambda *, grid=None, load="sc", glass=None, baryons=False: 0,
    "Reconstruction.save": lambda self, path, *, overwrite=False: 0,
    "Reconstruction.start": lambda self: 0,
    "Snapshot.particle_list": lambda self, species="dark_matter": 0,
    "Snapshot.save": lambda self, path, format="snapshot", *, single_precision=False, overwrite=False, files=1: 0,  # noqa: E501
    "Start.linear_power": lambda self, k: 0,
    "from_snapshot": lambda snapshot, box=None: 0,
    "from_spectrum": lambda cosmology, box, spectrum=None, *, seed=None, smoothing=0.0, spectrum_redshift=None, spectrum_column=None, spectrum_units=None, fixed_amplitude=False, invert_phases=False, f_nl=0.0, a=None, boltzmann=None, generator="pylpt", noise=None, band_limit=None, band_shape="cube": 0,  # noqa: E501
    "reconstruct": lambda source, method=None, *, grid=None, redshift_space=False, bias=1.0, smoothing=None, iterations=None, tolerance=None, comm=None: 0,  # noqa: E501
    "statistics.Table.save": lambda self, path, *, overwrite=False: 0,
    "statistics.bispectrum": lambda source, *, bins=None, triangles="all", subtract_shot_noise=False: 0,  # noqa: E501
    "statistics.correlation_function": lambda source, *, bins=None, smoothing=0.0, subtract_shot_noise=False: 0,  # noqa: E501
    "statistics.correlation_multipoles": lambda source, *, bins=None, smoothing=0.0, subtract_shot_noise=False: 0,  # noqa: E501
    "statistics.cross_spectrum": lambda first, second=None, *, fields=("delta", "delta"), bins=None, subtract_shot_noise=False: 0,  # noqa: E501
    "statistics.delta_theta": lambda source, *, smoothing=0.0, window="gaussian", bins=None: 0,
    "statistics.moments": lambda source, *, smoothing=0.0, window="gaussian": 0,
    "statistics.multipoles": lambda source, *, bins=None, subtract_shot_noise=False: 0,
    "statistics.pdf": lambda source, *, smoothing=0.0, window="gaussian", bins=None: 0,
    "statistics.power_spectrum": lambda source, *, field="delta", bins=None, subtract_shot_noise=False: 0,  # noqa: E501
    "statistics.profiles": lambda source, centres, *, bins=None, smoothing=0.0, stack=True: 0,
    "statistics.spread": lambda source, grid=None, *, species=None, comm=None: 0,
}  # fmt: skip
LATER_MEMBERS = {
    "Cosmology": "omega_k m_nu A_s",
    "Start": "warnings",
    "Snapshot": "momentum redshift_space_delta multistream trusted_k particle_box particle_mass "
    "species",
    "Step": "multistream",
    "CausticError": "a_error",
    "Multistream": "k_max tolerance particles mesh steps estimate_error",
    "ParticleLoad": "grid load glass baryons",
    "ParticleList": "start displacement velocity mass row share",
    "Reconstruction": "box cosmology delta method error_estimate grid_error residual warnings",
    "Table": "units shot_noise trusted_k warnings keys values items get",
}
LATER_OPTIONS = [
    {"at_caustic": "continue", "redshift_space": True, "multistream": pylpt_mpi.Multistream()},
    {"load": pylpt_mpi.ParticleLoad(grid=10, load="fcc")},
]
LATER_FLAGS = {
    "": "reconstruct scaling",
    "analyse": "--grid",
    "init": "cosmic_web quijote void",
    "reconstruct": "--output --overwrite --method exact iterative standard --redshift-space --bias "
    "--smoothing --iterations --tolerance --grid",
    "scaling": "--block --grid --threads --repeats --only series mesh --decomposition auto slab "
    "pencil --model-only --output",
}


def pancake(amplitude):
    wave = amplitude * np.cos(2 * np.pi * np.indices((8, 8, 8))[0] / 8)
    return pylpt_mpi.from_linear_field(pylpt_mpi.Cosmology(1.0), pylpt_mpi.Box(100.0, 8), wave)


def test_names():
    names = {name.split(".")[0] for name in (*SIGNATURES, *MEMBERS)}
    assert set(pylpt_mpi.__all__) >= names | {"Error", "InputError", "__version__"}
    assert set(pylpt_mpi.__all__) >= {name.split(".")[0] for name in LATER_SIGNATURES}
    statistics = {name.split(".")[1] for name in LATER_SIGNATURES if "statistics." in name}
    assert set(pylpt_mpi.statistics.__all__) >= statistics
    assert issubclass(pylpt_mpi.CausticError, pylpt_mpi.Error)
    assert {pylpt_mpi.Error, ValueError} <= set(pylpt_mpi.InputError.__mro__)


@pytest.mark.parametrize(("name", "signature"), [*SIGNATURES.items(), *LATER_SIGNATURES.items()])
def test_every_call_that_fitted_still_fits(name, signature):
    function = pylpt_mpi
    for part in name.split("."):
        function = getattr(function, part)
    now = inspect.signature(function).parameters
    released = inspect.signature(signature).parameters
    for place, old in enumerate(released.values()):
        new = now[old.name]
        assert old.default is old.empty or new.default == old.default
        if old.kind is not old.KEYWORD_ONLY:
            assert (new.kind, list(now).index(old.name)) == (old.kind, place)
    for new in (now[added] for added in now.keys() - released.keys()):
        assert new.default is not new.empty or new.kind is new.VAR_KEYWORD


def test_members():
    start = pancake(2.0)
    with pytest.raises(pylpt_mpi.CausticError) as caustic:
        pylpt_mpi.evolve(start, 1.0, tolerance=1e-2, particles=True)
    step = next(pylpt_mpi.steps(start, 0.1))
    things = (start.cosmology, start.box, start, caustic.value.snapshots[0], step, caustic.value)
    for (name, members), thing in zip(MEMBERS.items(), things, strict=True):
        assert isinstance(thing, getattr(pylpt_mpi, name))
        assert [member for member in members.split() if not hasattr(thing, member)] == []
    assert caustic.value.a == pytest.approx(0.5, rel=1e-4)


def test_later_members():
    start = pancake(0.1)
    snapshot = pylpt_mpi.evolve(start, 0.5, tolerance=1e-2, particles=True, redshift_space=True)
    things = (
        *(start.cosmology, start, snapshot, next(pylpt_mpi.steps(start, 0.1))),
        *(pylpt_mpi.CausticError(0.5, (0, 0, 0)), pylpt_mpi.Multistream()),
        *(pylpt_mpi.ParticleLoad(), snapshot.particle_list()),
        pylpt_mpi.reconstruct(snapshot, "standard"),
        pylpt_mpi.statistics.power_spectrum(snapshot),
    )
    for members, thing in zip(LATER_MEMBERS.values(), things, strict=True):
        assert [member for member in members.split() if not hasattr(thing, member)] == []


@pytest.mark.parametrize("options", OPTIONS + LATER_OPTIONS, ids=str)
def test_options(options):
    start = pancake(0.1)
    assert pylpt_mpi.evolve(start, 0.5, **options).a == 0.5
    assert [each.a for each in pylpt_mpi.evolve(start, [0.5, 0.25], **options)] == [0.25, 0.5]
    assert list(pylpt_mpi.steps(start, 0.5, **options))[-1].a_end == 0.5


@pytest.mark.parametrize("command", FLAGS | LATER_FLAGS)
def test_flags(command):
    process = run_program(*command.split(), "--help")
    assert process.returncode == 0
    flags = f"{FLAGS.get(command, '')} {LATER_FLAGS.get(command, '')}"
    assert set(re.findall(r"[\w-]+", process.stdout)) >= set(flags.split())


@pytest.mark.parametrize(
    ("setting", "status"),
    [
        ("initial.delta_amplitude=0.01", 0),
        ("box.grid=7", 2),
        ("initial.delta_amplitude=0.9", 3),
        ("checkpoint.time_limit=0", 75),
    ],
)
def test_exit_statuses(setting, status, tmp_path):
    text = "cosmology.omega_m = 1\nbox = {size = 1, grid = 8}\nevolution.tolerance = 0.01\n"
    path = write_config(tmp_path, text + 'initial = {kind = "plane_wave", a = 0.1}')
    assert run_program(path, "--set", setting, cwd=tmp_path).returncode == status
