"""Compare the memory that `pylpt plan` predicts with the peak of the run itself.

    python -m benchmarks.plan_accuracy [--ranks N] [--random SEED] [CASE]...

It exits with 1 if a prediction is more than 5% low, or 30% high.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pylpt_mpi._cli.plan import make_plan
from pylpt_mpi._parallel.world import World
from pylpt_mpi._run.config import load_config

EXAMPLES = Path(__file__).parents[1] / "examples"
THIRD_ORDER = ["initial.smoothing=0", "evolution.order=3", "evolution.steps=1", "output.z=[49]"]
FINE_PARTICLES = ["box.grid=64", "multistream.particles=192", "multistream.steps=4"]
ONLY_PARTICLES = ["output.write=[particles]", "haloes.min_mass=auto", "multistream.steps=8"]
ICS = [*THIRD_ORDER, "output.write=[gadget]", "output.precision=single"]


def _main_job(grid):
    return [f"box.grid={grid}", f"box.size={1000 * grid / 128}"]


def _mesh_job(grid):
    sizes = f"box.grid={grid}", f"box.size={4 * grid}", f"multistream.particles={grid}"
    return [*sizes, "multistream.steps=4", "multistream.k_max=0.1"]


#: Each is an example, and the keys to change in it.
CASES = {
    "main_job": ("planck", []),
    "gadget_ics": ("planck", [*THIRD_ORDER, "box.grid=256", "output.write=[gadget]"]),
    "loose": ("planck", ["evolution.tolerance=1e-3"]),
    "tight": ("planck", ["evolution.tolerance=1e-9", "initial.smoothing=35"]),
    "two_steps": ("planck", ["evolution.steps=2", "output.write=[grid,particles]", "box.grid=96"]),
    "vortical": ("generic_field", ["box.grid=96"]),
    "cosmic_web": ("cosmic_web", []),
    "fine_particles": ("cosmic_web", [*FINE_PARTICLES, "output.write=[gadget]"]),
    "main_208": ("planck", _main_job(208)),
    "fine_320": ("cosmic_web", [*FINE_PARTICLES, "multistream.particles=320"]),
    "main_360": ("planck", [*_main_job(360), "initial.smoothing=22", "initial.seed=7"]),
    "particles_288": ("planck", [*_main_job(288), "output.write=[particles]", "output.a=[0.7]"]),
    "vortical_256": ("generic_field", ["box.grid=256"]),
    "two_steps_192": ("planck", [*_main_job(192), "evolution.steps=2", "output.a=[0.6]"]),
    "bcc_256": ("planck", [*ICS, "box.grid=256", "particles.load=bcc"]),
    "ics_512": ("planck", [*ICS, "box.grid=512"]),
    "mesh_128": ("cosmic_web", _mesh_job(128)),
    "density_192": ("cosmic_web", [*_mesh_job(192), "multistream.velocity=false"]),
    "today_224": ("cosmic_web", [*_mesh_job(224), "output.z=[0]"]),
    "finer_today": ("cosmic_web", [*_mesh_job(128), "multistream.particles=224", "output.z=[0]"]),
    "mesh_384": ("cosmic_web", [*_mesh_job(384), "multistream.estimate_error=false"]),
    "haloes": ("haloes", [*_mesh_job(160), "output.z=[2]", "haloes.min_mass=auto"]),
    "pairs_200": ("haloes", [*_mesh_job(200), "output.z=[0]", *ONLY_PARTICLES]),
    "lightcone": ("lightcone", []),
    "lightcone_256": ("lightcone", ["box.grid=256", "multistream.particles=256"]),
}
#: The least and the most that a prediction may be, over the truth.
LIMITS = 0.95, 1.3


def random_cases(seed: int) -> dict[str, tuple[str, list[str]]]:
    """Sixteen runs of the growing mode, on 112³ to 216³: twelve of the series, and four meshes."""
    random, cases = np.random.default_rng(seed), {}
    for n in range(16):
        grid, smoothing = random.choice([112, 128, 144, 160, 176, 192, 216]), random.uniform(14, 36)
        cell, a = smoothing / random.uniform(2, 5), random.uniform(0.3, 1)
        words = ["grid", "grid,particles", "grid,redshift_space", "gadget"][random.integers(4)]
        keys = [f"box.grid={grid}", f"initial.seed={random.integers(1000)}", f"output.a=[{a:.2f}]"]
        keys += [
            f"output.write=[{words}]",
            f"output.precision={random.choice(['single', 'double'])}",
        ]
        smooth = [f"box.size={grid * cell:.0f}", f"initial.smoothing={smoothing:.0f}"]
        smooth += [f"evolution.tolerance=1e-{random.integers(3, 9)}"]
        rough = [*_mesh_job(grid), f"multistream.particles={grid + 16 * random.integers(3)}"]
        cases[f"{seed}.{n}"] = [
            ("planck", [*keys, *smooth]),
            ("planck", [*keys, *smooth]),
            (
                "planck",
                [*keys, *smooth, f"evolution.order={random.integers(2, 5)}", "evolution.steps=1"],
            ),
            ("cosmic_web", [*keys, *rough]),
        ][n % 4]
    return cases


def measured(path: Path, keys: list[str], ranks: int) -> dict:
    """The summary of the run."""
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(ranks)]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pylpt_mpi", "--quiet", str(path)]
        command += [f"--set={key}" for key in (*keys, f"output.directory={folder}")]
        subprocess.run(launcher * (ranks > 1) + command, check=True)
        return json.loads(Path(folder, "summary.json").read_text())


def compare(case: str, example: str, keys: list[str], ranks: int) -> float:
    """Print a row, and return the prediction's relative error."""
    path = EXAMPLES / f"{example}.toml"
    plan = make_plan(load_config(path, keys), ranks, World())
    summary = measured(path, keys, ranks)
    predicted, peak = plan.memory(plan.footprint), summary["peak_memory_bytes"]
    step = max(summary["steps"], key=lambda step: step["fields"] or 0)
    print(
        f"| {case} | {plan.forecast.order}, {step['order']} "
        f"| {plan.forecast.terms}, {step['fields']} "
        f"| {plan.forecast.grid}, {step['grid']} "
        f"| {predicted / 2**30:.2f}, {peak / 2**30:.2f} | {predicted / peak - 1:+.0%} |",
        flush=True,
    )
    return predicted / peak - 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--random", type=int, metavar="SEED", help="draw the cases from this seed")
    arguments = parser.parse_args()
    cases = {case: CASES[case] for case in arguments.cases}
    cases = cases if arguments.random is None else random_cases(arguments.random)
    print("| case | order: plan, run | terms: plan, run | grid | GiB: plan, run | error |")
    print("| --- | --- | --- | --- | --- | --- |")
    errors = [compare(case, *job, arguments.ranks) for case, job in cases.items()]
    return int(not all(LIMITS[0] <= 1 + error <= LIMITS[1] for error in errors))


if __name__ == "__main__":
    sys.exit(main())
