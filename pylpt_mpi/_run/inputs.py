"""From a configuration to the start of its run, in two stages.

`check_inputs` is cheap, and refuses what it can before any directory is touched or any field is
made. `build_start` then makes the fields. A restart needs only the first.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

from pylpt_mpi._api.load import with_load
from pylpt_mpi._api.spectrum import camb_table, linear_spectrum, spectrum_of_table
from pylpt_mpi._api.starts import highest_k
from pylpt_mpi._control.mesh.choices import require_attainable
from pylpt_mpi._control.settings import Settings, in_order_reached
from pylpt_mpi._cosmology.background import require_expansion, require_matter_era
from pylpt_mpi._cosmology.plausibility import about_setting
from pylpt_mpi._cosmology.spectrum import Spectrum, check_coverage
from pylpt_mpi._evolution.glass_advice import about_glass
from pylpt_mpi._fields.box import PeriodicBox, check_box
from pylpt_mpi._fields.sampled import SampledField
from pylpt_mpi._formats.fields import StoredFields, open_fields
from pylpt_mpi._formats.registry import ON_THE_GRID, formats_for, require_splitting
from pylpt_mpi._formats.text import read_text
from pylpt_mpi._initial import setups, starts
from pylpt_mpi._initial.checks import require_not_negative, require_positive
from pylpt_mpi._initial.generators import check_random_field
from pylpt_mpi._lightcone.geometry import Geometry
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import MAX_BYTES, PATH_KEYS, RANDOM_KEYS, TABLE_KEYS, Config
from pylpt_mpi._run.directory import CAMB_TABLE
from pylpt_mpi._run.sizing import contents_of
from pylpt_mpi._state.start import InitialFields


@dataclass(frozen=True)
class Inputs:
    """What `check_inputs` found. The files of `fields` and `noise` are checked, but still unread.

    `a_start` is 0 for the growing mode. `camb_table` is the text of the spectrum, if CAMB made it
    for this run.
    """

    spectrum: Spectrum | None
    fields: StoredFields | None
    a_start: float
    settings: Settings
    warnings: tuple[str, ...]
    noise: SampledField | None = None
    camb_table: str | None = None
    cone: Geometry | None = None


def check_inputs(config: Config, world: World, *, restart: bool = False) -> Inputs:
    """Refuse all that headers and tables show to be wrong. It reads no field. Collective."""
    box, initial, cosmology = config.box, config.initial, config.cosmology
    check_box(box.size, box.grid)
    require_not_negative(smoothing=initial.smoothing or 0.0)
    if initial.a is not None:
        require_positive(a=initial.a)

    spectrum, fields, a_start = None, None, initial.a or 0.0
    warnings = list(about_setting(cosmology, box.size))
    noise, table, formats = None, None, formats_for(config.output.write)
    require_splitting(formats, config.output.files)
    if initial.kind in ("spectrum", "linear_field"):
        require_matter_era(cosmology)
    if initial.kind == "spectrum":
        noise = _random_field(config, world)
        spectrum, table = _spectrum(config, world, restart)
        warnings += spectrum.warnings
    elif path := initial.path:
        is_fluid = initial.kind == "file"
        fields = open_fields(
            path,
            box.size,
            world,
            with_velocity=is_fluid,
            a=initial.a if is_fluid else None,
            velocity_path=initial.velocity_path,
            grid=box.grid,
        )
        a_start = fields.a if is_fluid and fields.a else a_start
        warnings += fields.warnings
        warnings += [
            f"{path.name} was made with {key} = {value:g}, but this run has cosmology.{key} = "
            f"{getattr(cosmology, key):g}. Make them agree, unless the change is meant."
            for key, value in fields.background.items()
            if not math.isclose(value, getattr(cosmology, key), abs_tol=1e-6)
        ]
        if not is_fluid and fields.a not in (None, 1):
            warnings.append(
                f"{path.name} says that its δ is at a = {fields.a:g}, so it is scaled to a = 1 by "
                "linear growth. If it was extrapolated to a = 1 already, set its attribute a to 1."
            )
    settings = settings_of(config, a_start, spectrum)
    require_expansion(cosmology, max(a_start, *settings.outputs))
    settings = with_load(settings, config.particles, world, box.grid, None if a_start else spectrum)
    warnings += about_glass(settings, cosmology, box.size)
    if cone := settings.cone_in(cosmology, box.size, a_start):
        warnings += cone.warnings()
    contents = contents_of(config, settings.load)
    warnings += [warning for each in formats for warning in each.check(cosmology, contents)]
    require_attainable(settings, box.size, box.grid, a_start)
    if initial.kind == "top_hat":
        warnings += setups.about_top_hat(_start_keys(config), settings.outputs[-1])
    if spectrum is not None:
        smoothing, shape = initial.smoothing or 0.0, initial.band_shape or "cube"
        filled = starts.coverage_grid(
            box.grid, band_limit=initial.band_limit, band_shape=shape, noise=noise
        )
        warnings += check_coverage(spectrum, box.size, filled, smoothing, settings.tolerance)
        warnings += spectrum.baryon_warnings if config.particles.baryons else ()
    return Inputs(spectrum, fields, a_start, settings, tuple(warnings), noise, table, cone)


def build_start(config: Config, inputs: Inputs, box: PeriodicBox) -> InitialFields:
    """Make or read the first fields, and check their values. Collective."""
    cosmology, stored, keys = config.cosmology, inputs.fields, _start_keys(config)
    if inputs.spectrum is not None:
        return starts.from_spectrum(
            box, cosmology, inputs.spectrum, keys.pop("seed", None), noise=inputs.noise, **keys
        )
    if stored is None:
        return setups.SETUPS[config.initial.kind](box, cosmology, **keys)
    if stored.velocity is None:
        return starts.from_linear_field(box, cosmology, stored.delta, a_given=stored.a or 1, **keys)
    fields = inputs.a_start, stored.delta, stored.velocity
    return starts.from_fields(
        box, cosmology, *fields, smoothing=keys["smoothing"], stated=stored.stated
    )


def _random_field(config: Config, world: World) -> SampledField | None:
    """Check the keys that choose the random field, and open its file of noise, if it has one."""
    box, path = config.box, config.initial.noise
    seed, generator, limit, shape = (getattr(config.initial, key) for key in RANDOM_KEYS)
    choices = {
        "generator": generator or "pylpt",
        "band_limit": limit,
        "band_shape": shape or "cube",
    }
    check_random_field(box.grid, seed=seed, has_noise=path is not None, **choices)
    if path is None:
        return None
    return open_fields(path, box.size, world, with_velocity=False, grid=box.grid).delta


def _spectrum(config: Config, world: World, restart: bool) -> tuple[Spectrum, str | None]:
    """The linear spectrum, and its table if CAMB made it. A restart reads the run's own copy."""
    initial, cosmology = config.initial, config.cosmology
    kept = config.output.directory / CAMB_TABLE
    if initial.boltzmann is None:
        with world.together():
            keys = (getattr(initial, key) for key in TABLE_KEYS)
            return linear_spectrum(initial.path, cosmology, *keys), None

    def table() -> str:
        if restart and kept.exists():
            return read_text(kept, "table of CAMB's", MAX_BYTES)
        return camb_table(cosmology, highest_k(config.box.size, config.box.grid))

    text = world.on_root(table)
    return spectrum_of_table(text, cosmology), text


def _start_keys(config: Config) -> dict[str, Any]:
    """Those of [initial] that are arguments of the function that makes the start."""
    return {
        key: value
        for key, value in asdict(config.initial).items()
        if value is not None and key not in ("kind", "boltzmann", *TABLE_KEYS, *PATH_KEYS)
    }


def settings_of(config: Config, a_start: float = 0.0, spectrum: Spectrum | None = None) -> Settings:
    """What the configuration asks of the evolution. The particles' load is added later."""
    write, memory = set(config.output.write), config.parallel.memory
    field = config.initial.smoothing or 0.0, config.box.size, config.initial.band_limit
    return Settings(
        in_order_reached(config.output.scale_factors, a_start),
        wants_grid=bool(write & ON_THE_GRID),
        wants_particles=bool(write - ON_THE_GRID - {"haloes"}),
        haloes=config.haloes if config.finds_haloes else None,
        lightcone=config.lightcone,
        wants_redshift_space="redshift_space" in write,
        multistream=config.multistream,
        drawn_from=None if spectrum is None else starts.drawn_from(spectrum, *field),
        single_outputs=config.output.precision == "single",
        memory=None if memory == "auto" else int(memory * 2**30),
        **asdict(config.evolution),
    )
