"""The shed in each state, and the order of repairs."""

import numpy as np
import pytest

import hazardmap
from hazardmap.grid.opf.dc_opf import DcOpf, light_dispatch
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import Outage
from hazardmap.loss.load import LoadLevels, at_level
from hazardmap.loss.recovery import Crews, recover
from hazardmap.loss.redispatch import Redispatch
from hazardmap.loss.shedding import LoadedGrid, Shedder
from tests.loss.studies import plain_shed, random_grid, write_case


def shedder_of(grid, folder, load=((1.0, 1.0),)):
    """Each branch is a section, and then each bus."""
    write_case(folder / "case.m", **grid)
    case = hazardmap.read_case(folder / "case.m")
    starts = [light_dispatch(PerUnitCase(at_level(case, level)).intact) for _, level in load]
    outages = [*map(Outage.of_branch, range(len(case.branches)))]
    outages += map(Outage.of_bus, range(len(case.buses)))
    return Shedder(LoadedGrid(case, LoadLevels(*np.array(load).T), starts, outages))


@pytest.mark.parametrize("seed", range(6))
def test_each_state_sheds_what_a_plain_program_does(tmp_path, seed):
    random, load = np.random.default_rng(seed), [(0.2, 1.3), (0.3, 0.8), (0.5, 0.4)]
    grid = random_grid(random, buses=9, extra=5)
    shedder, intact = (
        shedder_of(grid, tmp_path, load),
        [plain_shed(grid, (), level) for _, level in load],
    )
    for _ in range(15):
        out = set(random.choice(13, random.integers(1, 6), replace=False).tolist())
        dead = set(random.choice(9, random.integers(2)).tolist())
        state = frozenset(out | {13 + bus for bus in dead})
        beyond = np.subtract([plain_shed(grid, out, level, dead) for _, level in load], intact)
        mw, floors = shedder.shed(state)
        assert mw == pytest.approx(beyond.clip(0) @ [0.2, 0.3, 0.5], abs=0.01)
        for section in out & set(floors):
            assert floors[section] <= shedder.shed(state - {section}).mw + 1e-9


def test_the_small_program_settles_a_real_grid_by_itself(shared):
    case = PerUnitCase(hazardmap.read_case(shared / "data/grids/rts_gmlc/RTS_GMLC.m"))
    start, random = light_dispatch(case.intact), np.random.default_rng(0)
    program, plain, sheds = Redispatch(case.intact, start), DcOpf(case, start), []
    for _ in range(60):
        lost = (
            random.choice(count, size).tolist() for count, size in ((120, 14), (73, 1), (96, 5))
        )
        network = case.after(outage := Outage(*map(frozenset, lost)))
        sheds.append(plain.solve(outage, split=False).shed.sum())
        assert program.least_shed(network, network, 0) == pytest.approx(sheds[-1], abs=1e-4)
    assert np.count_nonzero(sheds) > 30


RADIAL = {"loads": [0, 30, 20, 20], "generators": {0: 99}, "branches": [(0, 1), (0, 2), (0, 3)]}


@pytest.mark.parametrize(
    ("damage", "crews", "back_h", "mwh"),
    [
        # 20 MW for one tower comes before 30 MW for two.
        (((0, 2), (1, 1)), 1, [30, 10], 50 * 10 + 30 * 20),
        (((0, 2), (1, 1)), 2, [20, 10], 50 * 10 + 30 * 10),
        (((0, 2), (1, 1)), 3, [10, 10], 50 * 10),
        # 30 MW for three towers ties with 20 MW for two, and the fewer go first.
        (((0, 3), (1, 2)), 1, [50, 20], 50 * 20 + 30 * 30),
        # While its substation is out, the larger load gains nothing from its line.
        (((0, 1), (1, 1), (4, 1)), 1, [20, 10, 25], 50 * 10 + 30 * 15),
    ],
)
def test_crews_restore_the_most_for_each_tower(tmp_path, damage, crews, back_h, mwh):
    recovery = recover(damage, Crews(crews, 10, 25), 3, shedder_of(RADIAL, tmp_path))
    assert recovery.back_h == back_h
    assert recovery.mwh == pytest.approx(mwh)
