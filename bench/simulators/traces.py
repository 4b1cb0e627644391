"""Codes that return a trace, each on the time steps that its solver chose."""
# ruff: noqa: C408

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bench.simulators import codes
from bench.simulators.pools import Simulation, log

POINTS = 200
_LABELS = tuple(map(str, range(POINTS)))


def _transient(circuit: str, end: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        control = f"\n.control\ntran {end / 1000} {end}\nwrdata out.txt v(out)\n.endc\n.end\n"
        netlist = re.sub(r"\n +", "\n", circuit) + control
        subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True, cwd=folder)
        times, values = np.loadtxt(Path(folder, "out.txt")).T
    return np.interp(np.linspace(0, end, POINTS), times, values).tolist()


def ringing(resistance, inductance, capacitance, level):
    """ngspice: a step that rings until a diode clamps it."""
    circuit = f"""clamped step
        vin in 0 pulse(0 5 0 10n)
        r1 in a {resistance}
        l1 a out {inductance}
        c1 out 0 {capacitance}
        d1 out top d1
        vtop top 0 {level}
        .model d1 d(rs=0.5)"""
    return _transient(circuit, 12e-6)


def rectifier(source, capacitance, load):
    """ngspice: a smoothed half-wave rectifier starting up."""
    circuit = f"""rectifier
        vin in 0 sin(0 10 50)
        rs in a {source}
        d1 a out d1
        c1 out 0 {capacitance}
        rl out 0 {load}
        .model d1 d"""
    return _transient(circuit, 0.06)


def _history(gas, end: float, quantity) -> list[float]:
    import cantera

    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network, values = cantera.ReactorNet([reactor]), []
    for time in np.linspace(0, end, POINTS):
        network.advance(time)
        values.append(quantity(reactor))
    return values


def burnout(temperature, pressure, equivalence, nitrogen):
    """Cantera: the temperature of a dilute hydrogen mixture as its radicals recombine."""
    gas = codes.hydrogen_mixture(temperature, pressure, equivalence, nitrogen)
    return _history(gas, 5e-3, lambda reactor: reactor.T)


def ignition_front(temperature, pressure, equivalence):
    """Cantera: the temperature through ignition, a sharp front whose time moves with the inputs."""
    gas = codes.hydrogen_mixture(temperature, pressure, equivalence, 3.76)
    return _history(gas, 4e-4, lambda reactor: reactor.T)


# fmt: off
TRACES = [
    Simulation(ringing, dict(
        resistance=log(10, 100), inductance=log(2e-5, 6e-5), capacitance=log(1e-8, 3e-8),
        level=(5, 9)), _LABELS, blocks=4),
    Simulation(rectifier, dict(
        source=log(2, 100), capacitance=log(2e-5, 1e-3), load=log(100, 5e3)), _LABELS, blocks=4),
    Simulation(burnout, dict(
        temperature=(1100, 1500), pressure=log(5e4, 3e5), equivalence=(0.5, 1.5),
        nitrogen=(20, 60)), _LABELS, blocks=4),
    Simulation(ignition_front, dict(
        temperature=(1000, 1200), pressure=(8e4, 1.5e5), equivalence=(0.5, 1.5)),
        _LABELS, blocks=4),
]
# fmt: on
