"""The simulations, and their cached runs. `python -m bench.simulators.pools` makes them all.

They were chosen before any result was seen, and the halves share no code.
"""
# ruff: noqa: C408

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bench.simulators import codes, several
from gpsample import Integer, Real, Space

FOLDER = Path("bench/results/pools")
BLOCK = 256  # a pool is made of Sobol designs of this size, each with its own scrambling


def log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


@dataclass(frozen=True, eq=False)
class Simulation:
    function: Callable[..., list[float]]
    inputs: dict
    outputs: tuple[str, ...] = ("",)
    blocks: int = 16  # in the pool; the test set has half as many

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def space(self) -> Space:
        return Space(self.inputs)

    @property
    def budget(self) -> int:
        return {2: 70, 3: 90}.get(len(self.inputs), 120)

    def pool(self) -> tuple[Tensor, Tensor]:
        """Inputs and responses, with NaN for a failed run."""
        X, Y = _runs(self)
        return X[: self.blocks * BLOCK], Y[: self.blocks * BLOCK]

    def test(self) -> tuple[Tensor, Tensor]:
        """Further runs, less those that failed."""
        X, Y = (part[self.blocks * BLOCK :] for part in _runs(self))
        return X[Y.isfinite().all(1)], Y[Y.isfinite().all(1)]

    def simulate(self, point: dict) -> list[float]:
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.function(**point)
        except (ImportError, FileNotFoundError):
            raise
        except Exception:  # each code has its own errors for a solve that fails
            return [math.nan] * len(self.outputs)


def _runs(simulation: Simulation) -> tuple[Tensor, Tensor]:
    path, space = FOLDER / f"{simulation.name}.npz", simulation.space
    if not path.exists():
        X = torch.cat([space.sample(BLOCK, seed=s) for s in range(3 * simulation.blocks // 2)])
        Y = np.array([simulation.simulate(point) for point in space.to_dicts(X)], dtype=float)
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, X=X.numpy(), Y=Y)
    with np.load(path) as file:
        return torch.from_numpy(file["X"]), torch.from_numpy(file["Y"])


# fmt: off
HALVES = {
    "tuning": [
        Simulation(codes.amplifier, dict(
            collector=(1e3, 8e3), emitter=(150, 1000), divider=(8e3, 2e4), supply=(6, 15),
            frequency=log(1e2, 1e7)), blocks=8),
        Simulation(codes.clamp, dict(
            resistance=log(2, 200), inductance=log(5e-6, 1e-4), capacitance=log(2e-9, 4e-8),
            level=(5, 9)), blocks=8),
        Simulation(codes.water_enthalpy, dict(pressure=log(1e5, 3e7), temperature=(300, 800))),
        Simulation(codes.evaporator, dict(pressure=(2e5, 2e6), inlet=(230, 260), heat=(0, 320))),
        Simulation(codes.gas_cooler, dict(
            pressure=(7.5e6, 1.2e7), outlet=(298, 318), evaporating=(258, 283), superheat=(1, 15),
            efficiency=(0.55, 0.85))),
        Simulation(codes.inverter, dict(
            beam=(0, 1000), diffuse=(20, 300), incidence=(0, 85), air=(-10, 40), wind=(0, 10),
            oversize=(1, 1.8))),
        Simulation(codes.diode_power, dict(
            light=(50, 1100), cell=(-10, 75), series=(0.1, 1), shunt=log(50, 1000),
            ideality=(1.4, 1.9), dark=log(1e-11, 1e-9))),
        Simulation(codes.membrane, dict(
            frequency=(2, 9), left=(0.7, 1.5), right=(0.7, 1.5), damping=(0.05, 0.3))),
        Simulation(codes.hot_spot, {f"k{i}": log(0.1, 10) for i in range(9)}),
    ],
    "reported": [
        Simulation(codes.airfoil, dict(
            camber=Integer(0, 6), thickness=Integer(8, 18), alpha=(-4, 18),
            reynolds=log(2e5, 5e6)), outputs=("CL", "CD", "CM"), blocks=6),
        Simulation(codes.ignition, dict(
            temperature=(850, 1400), pressure=log(5e4, 3e6), equivalence=(0.4, 2),
            nitrogen=(2, 8)), blocks=8),
        Simulation(codes.stirred_reactor, dict(
            temperature=(300, 700), equivalence=(0.3, 1.5), residence=log(5e-6, 1e-2)), blocks=8),
        Simulation(codes.flame_temperature, dict(
            temperature=(300, 800), pressure=log(1e5, 3e6), equivalence=(0.5, 1.6),
            nitrogen=(2, 7), hydrogen=(0, 0.8))),
        Simulation(codes.lowest_voltage, {f"load{i}": (0.3, 2.8) for i in range(10)}, blocks=6),
        Simulation(codes.line_loading, {f"load{i}": (0.3, 2) for i in range(3)}, blocks=6),
        Simulation(codes.plasmon, dict(angle=(45, 75), gold=(30, 70), index=(1.33, 1.4))),
        Simulation(codes.coating, dict(
            first=(70, 120), second=(80, 140), third=(20, 50), fourth=(10, 30),
            wavelength=(420, 720), angle=(0, 50))),
    ],
}
SEVERAL = {
    "tuning": [
        Simulation(several.buffered_stage, dict(
            collector=(2e3, 5e3), emitter=(330, 680), divider=(8e3, 12e3), supply=(9, 15),
            load=log(300, 1e4), drive=(0.05, 0.6)),
            outputs=("bias", "power", "gain", "bandwidth", "swing", "distortion"), blocks=6),
        Simulation(several.steam_cycle, dict(
            boiler=(4e6, 2e7), temperature=(700, 870), reheat=(0.08, 0.5), condenser=log(4e3, 1e5),
            efficiency=(0.75, 0.92)),
            outputs=("efficiency", "work", "duty", "outlet", "moisture", "volume"), blocks=6),
    ],
    "reported": [
        Simulation(several.cantilever, dict(
            length=(0.5, 1.2), width=(0.02, 0.06), height=(0.03, 0.08), taper=(0.3, 1),
            angle=(0, 60), thrust=(0, 4e3)),
            outputs=("mass", "deflection", "stress", "first", "second", "buckling"), blocks=6),
        Simulation(several.combustor, dict(
            temperature=(600, 850), pressure=log(3e5, 2.5e6), equivalence=(0.5, 1.3),
            residence=log(1e-3, 2e-2), hydrogen=(0, 0.6)),
            outputs=("temperature", "heat", "NO", "CO", "methane", "oxygen"), blocks=6),
    ],
}
# fmt: on
BY_NAME = {each.name: each for half in [*HALVES.values(), *SEVERAL.values()] for each in half}

if __name__ == "__main__":
    for name in sys.argv[1:] or BY_NAME:
        responses = BY_NAME[name].pool()[1]
        print(
            f"{name}: {responses.isnan().any(1).double().mean():.1%} of the pool fails", flush=True
        )
