"""Where a statistic is less accurate than its source says, its table says so."""

from dataclasses import replace

import numpy as np
import pytest

import pylpt_mpi
from pylpt_mpi import statistics
from pylpt_mpi._api.statistics import fields_of
from pylpt_mpi._cli.analyse import write_tables
from support.states import random_state

pytestmark = pytest.mark.any_ranks


def test_a_shell_of_the_six_longest_modes_warns_that_its_multipoles_mix():
    cosmology, box = pylpt_mpi.Cosmology(omega_m=1.0), pylpt_mpi.Box(2 * np.pi, 8)
    noise = np.random.default_rng(1).normal(size=(8, 8, 8))
    start = pylpt_mpi.from_linear_field(cosmology, box, noise - noise.mean())
    for edges, is_mixed in (([0.5, 1.2], True), ([0.5, 1.5], False)):
        bins = [0.1, *edges]  # an empty bin is no fault
        table = statistics.multipoles(start, bins=bins)
        ratio = (table["P_2"] / statistics.power_spectrum(start, bins=bins)["P"])[-1]
        assert (ratio != pytest.approx(4 / 3 + 4 / 7)) == is_mixed
        assert any("At k = 1 h/Mpc" in x for x in table.warnings) == is_mixed
        assert sum("too few directions" in x for x in table.warnings) == is_mixed


def test_the_table_of_analyse_warns_of_mixed_multipoles_too(shared_path):
    cosmology, box = pylpt_mpi.Cosmology(omega_m=1.0), pylpt_mpi.Box(2 * np.pi, 8)
    wave = 0.01 * np.cos(np.arange(8) * np.pi / 4) * np.ones((8, 8, 8))
    today = pylpt_mpi.evolve(pylpt_mpi.from_linear_field(cosmology, box, wave), 1.0)
    write_tables(fields_of(today), shared_path, "wave")
    assert "too few directions to tell" in (shared_path / "wave_multipoles.txt").read_text()
    assert "too few directions to tell" not in (shared_path / "wave_power.txt").read_text()


def test_multipoles_say_that_trusted_k_is_the_monopoles(world):
    for trusted_k in (None, {"delta": 0.2, "redshift_space": 0.1}):
        snapshot = pylpt_mpi.Snapshot(replace(random_state(world), trusted_k=trusted_k))
        assert ("that of P_0" in str(statistics.multipoles(snapshot))) == bool(trusted_k)


@pytest.mark.parametrize(("steepness", "is_resolved"), [(0.1, True), (0.8, False)])
def test_a_profile_warns_if_the_density_is_unknown_between_the_points(steepness, is_resolved):
    box = pylpt_mpi.Box(2 * np.pi, 16)
    wave = steepness * np.cos(2 * np.pi * np.indices((8, 8, 8))[0] / 8)
    start = pylpt_mpi.from_linear_field(pylpt_mpi.Cosmology(omega_m=1.0), box, wave)
    pancake = pylpt_mpi.evolve(start, a=1.0)
    table = statistics.profiles(pancake, [0, 0, 0], bins=[0, 1e-3])
    assert not pancake.warnings
    assert (table["delta"][0] == pytest.approx(1 / (1 - steepness) - 1, rel=1e-3)) == is_resolved
    assert ["Between the grid points" in x for x in table.warnings] == [True] * (not is_resolved)
    assert not statistics.profiles(pancake, [0, 0, 0], smoothing=1.5 * box.size / 16).warnings
