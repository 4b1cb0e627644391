"""Simulations with five or more outputs each. Each function returns them, or raises."""

import itertools
import math
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bench.simulators.codes import fluid_state, mechanism, ngspice

MODULUS, DENSITY, LOAD = 210e9, 7850, 1e3  # steel, and the force across the tip
_BRICKS = 8  # along the beam
# A 20-node brick's nodes in CalculiX's order, as half steps along x, y and z.
_BRICK = "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021".split()


def cantilever(length, width, height, taper, angle, thrust):
    """CalculiX: a tapered steel beam, whose tip is pushed along it and, at an angle, across it.

    Gives the mass, the tip's deflection in mm, the largest von Mises stress at a Gauss point in
    MPa, the two lowest frequencies, whose modes cross, and the buckling factor.
    """
    across = LOAD * math.sin(math.radians(angle)), LOAD * math.cos(math.radians(angle))
    forces = "\n".join(f"tip,{k},{f / 8:.6f}" for k, f in enumerate([-thrust, *across], 1))
    deck = f"""{_beam_mesh(length, width, height, taper)}
        *material,name=steel
        *elastic
        {MODULUS:g},0.3
        *density
        {DENSITY}
        *solid section,elset=beam,material=steel
        *boundary
        root,1,3
        *step
        *static
        *cload
        {forces}
        *node print,nset=tip
        u
        *el print,elset=beam
        s,evol
        *end step
        *step
        *frequency
        2,1e-6
        *node print,nset=tip,frequency=0
        *el print,elset=beam,frequency=0
        *end step
        *step
        *buckle
        2,1e-6
        *cload
        {forces}
        *end step
        """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "beam.inp").write_text(re.sub(r"\n +", "\n", deck))
        subprocess.run(["ccx", "-i", "beam"], cwd=folder, capture_output=True, timeout=20)
        text = Path(folder, "beam.dat").read_text()
    stress = _table(text, "stresses")
    normal, shear = stress[:, 2:5], stress[:, 5:8]
    mises = np.sqrt(((normal - np.roll(normal, 1, 1)) ** 2 / 2 + 3 * shear**2).sum(1))
    factors = _table(text, "B U C K L I N G")[:, 1]
    return [
        DENSITY * _table(text, "volume")[:, 1].sum(),
        1e3 * np.linalg.norm(_table(text, "displacements")[:, 1:].mean(0)),
        mises.max() / 1e6,
        *_table(text, "E I G E N V A L U E")[:, 3],
        factors[factors > 0].min(),
    ]


def _beam_mesh(length, width, height, taper):
    """A row of bricks, with the node sets `root` and `tip`. The tip is `taper` times as high."""
    bricks = [[(2 * b + int(i), int(j), int(k)) for i, j, k in _BRICK] for b in range(_BRICKS)]
    numbers = {node: n for n, node in enumerate(sorted({*itertools.chain(*bricks)}), 1)}
    lines = ["*node"]
    for (i, j, k), n in numbers.items():
        along = i / (2 * _BRICKS)
        z = (k - 1) / 2 * height * (1 + (taper - 1) * along)
        lines.append(f"{n},{along * length:.9f},{(j - 1) / 2 * width:.9f},{z:.9f}")
    lines.append("*element,type=c3d20,elset=beam")
    for b, brick in enumerate(bricks, 1):
        cells = [str(numbers[node]) for node in brick]
        lines += [f"{b},{','.join(cells[:15])},", ",".join(cells[15:])]
    for name, end in ("root", 0), ("tip", 2 * _BRICKS):
        lines += [f"*nset,nset={name}", *(str(n) for node, n in numbers.items() if node[0] == end)]
    return "\n".join(lines)


def _table(text, title):
    """The first rows of numbers below a title in a `.dat` file."""
    rows = re.search(r"(?:^ +\d+ +[-\d].*\n)+", text[text.index(title) :], re.M)[0]
    return np.array([row.split() for row in rows.splitlines()], dtype=float)


def combustor(temperature, pressure, equivalence, residence, hydrogen):
    """Cantera: a gas turbine's primary zone as a stirred reactor, from lean to rich.

    Gives the temperature, the heat release in GW/m3, NO and CO in ppm, log10 of the unburnt
    methane in ppm, and the oxygen that is left in %.
    """
    import cantera

    gas = mechanism("gri30.yaml")
    gas.TP = temperature, pressure
    fuel = {"CH4": 1 - hydrogen, "H2": hydrogen}
    gas.set_equivalence_ratio(equivalence, fuel, {"O2": 1, "N2": 3.76})
    inlet, exhaust = (cantera.Reservoir(gas, clone=True) for _ in range(2))
    gas.equilibrate("HP")
    reactor = cantera.IdealGasReactor(gas, clone=False)
    feed = cantera.MassFlowController(inlet, reactor, mdot=lambda _: reactor.mass / residence)
    cantera.PressureController(reactor, exhaust, primary=feed, K=0.01)
    network = cantera.ReactorNet([reactor])
    network.rtol = 1e-7
    network.advance(20 * residence)
    burnt = reactor.phase
    no, co, methane, oxygen = 1e6 * burnt["NO", "CO", "CH4", "O2"].X
    return [burnt.T, burnt.heat_release_rate / 1e9, no, co, math.log10(methane), oxygen / 1e4]


def buffered_stage(collector, emitter, divider, supply, load, drive):
    """ngspice: a common-emitter stage and its follower, whose output clips when driven hard.

    Gives the collector's bias, the power in mW, the gain in dB, the bandwidth in kHz, the
    output's swing, and its distortion in %.
    """
    netlist = f"""buffered stage
        vcc vcc 0 {supply}
        vin in 0 dc 0 ac 1 sin(0 {drive} 10k)
        rs in src 600
        cin src base 1u
        r1 vcc base 68k
        r2 base 0 {divider}
        rc vcc col {collector}
        re emitter 0 {emitter}
        q1 col base emitter npn1
        q2 vcc col out npn1
        rl out 0 {load}
        cl out 0 100p
        .model npn1 npn(bf=150 vaf=80 cje=8p cjc=4p tf=0.4n)
        .control
        op
        let bias = v(col)
        let power = -1000 * v(vcc) * i(vcc)
        print bias power
        ac dec 40 10k 1g
        let level = db(v(out))
        let gain = level[0]
        let drop = level - gain
        print gain
        meas ac corner when drop=-3
        tran 0.5u 300u
        meas tran swing pp v(out) from=200u to=300u
        fourier 10k v(out)
        let sizes = fourier11[1]
        let distortion = 100 * sqrt(8 * mean(sizes[2,9]^2)) / sizes[1]
        print distortion
        .endc
        .end"""
    names = "bias", "power", "gain", "corner", "swing", "distortion"
    bias, power, gain, corner, *rest = ngspice(re.sub(r"\n +", "\n", netlist), *names)
    return [bias, power, gain, corner / 1e3, *rest]


def steam_cycle(boiler, temperature, reheat, condenser, efficiency):
    """CoolProp: a Rankine cycle, reheated at a share of the boiler's pressure.

    Gives the efficiency, the net work and the reheater's duty in kJ/kg, the first turbine's
    outlet temperature, and the exhaust's moisture in %, which may be none, and volume in m3/kg.
    """

    def expanded(high, low):
        steam = fluid_state("Water", "PT", high, temperature)
        before, entropy = steam.hmass(), steam.smass()
        ideal = fluid_state("Water", "PSmass", low, entropy).hmass()
        return before, before - efficiency * (before - ideal)

    middle = reheat * boiler
    (h1, h2), (h3, h4) = expanded(boiler, middle), expanded(middle, condenser)
    water = fluid_state("Water", "PQ", condenser, 0)
    pump = (boiler - condenser) / water.rhomass() / 0.8
    work, heat = h1 - h2 + h3 - h4 - pump, h1 - water.hmass() - pump + h3 - h2
    between = fluid_state("Water", "HmassP", h2, middle).T()
    exhaust = fluid_state("Water", "HmassP", h4, condenser)
    moisture = 100 * (1 - exhaust.Q()) if 0 <= exhaust.Q() <= 1 else 0
    return [work / heat, work / 1e3, (h3 - h2) / 1e3, between, moisture, 1 / exhaust.rhomass()]
