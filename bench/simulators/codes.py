"""Calls of eight engineering codes. Each function returns its responses, or raises."""

import math
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples"


def ngspice(netlist: str, *names: str) -> list[float]:
    log = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True).stdout
    return [float(re.findall(rf"^{name}\s*=\s*(\S+)", log, re.M)[-1]) for name in names]


def amplifier(collector, emitter, divider, supply, frequency):
    """ngspice: a common-emitter stage's gain in dB, which collapses once it saturates."""
    netlist = f"""amplifier
        vcc vcc 0 {supply}
        vin in 0 dc 0 ac 1
        rs in src 600
        cin src base 1u
        r1 vcc base 68k
        r2 base 0 {divider}
        rc vcc out {collector}
        re emitter 0 {emitter}
        cl out 0 100p
        q1 out base emitter npn1
        .model npn1 npn(bf=150 vaf=80 cje=8p cjc=4p tf=0.4n)
        .control
        ac lin 1 {frequency} {frequency}
        let gain = db(v(out))
        print gain
        .endc
        .end"""
    return ngspice(re.sub(r"\n +", "\n", netlist), "gain")


def clamp(resistance, inductance, capacitance, level):
    """ngspice: the peak of a ringing step, between overdamping and a clamping diode."""
    netlist = f"""clamped step
        vin in 0 pulse(0 5 0 10n)
        r1 in a {resistance}
        l1 a out {inductance}
        c1 out 0 {capacitance}
        d1 out top d1
        vtop top 0 {level}
        .model d1 d(rs=0.5)
        .control
        tran 50n 20u
        meas tran peak max v(out)
        .endc
        .end"""
    return ngspice(re.sub(r"\n +", "\n", netlist), "peak")


@cache
def _fluid(name):
    import CoolProp

    return CoolProp.AbstractState("HEOS", name)


def fluid_state(name, pair, first, second):
    import CoolProp

    (fluid := _fluid(name)).update(getattr(CoolProp, f"{pair}_INPUTS"), first, second)
    return fluid


def water_enthalpy(pressure, temperature):
    """CoolProp: kJ/kg, across the boiling line."""
    return [fluid_state("Water", "PT", pressure, temperature).hmass() / 1e3]


def gas_cooler(pressure, outlet, evaporating, superheat, efficiency):
    """CoolProp: the efficiency of a transcritical CO2 cycle, steep near the critical point."""
    low = fluid_state("CO2", "QT", 1, evaporating).p()
    suction = fluid_state("CO2", "PT", low, evaporating + superheat)
    h1, entropy = suction.hmass(), suction.smass()
    work = (fluid_state("CO2", "PSmass", pressure, entropy).hmass() - h1) / efficiency
    return [(h1 - fluid_state("CO2", "PT", pressure, outlet).hmass()) / work]


def evaporator(pressure, inlet, heat):
    """CoolProp: the outlet temperature of R134a, which stalls while it boils."""
    enthalpy = fluid_state("R134a", "PT", pressure, inlet).hmass() + 1e3 * heat
    return [fluid_state("R134a", "HmassP", enthalpy, pressure).T()]


def inverter(beam, diffuse, incidence, air, wind, oversize):
    """pvlib: an array's AC power, which its inverter clips."""
    import pvlib

    light = beam * math.cos(math.radians(incidence)) * pvlib.iam.physical(incidence) + diffuse
    cell = pvlib.temperature.faiman(light, air, wind)
    dc = pvlib.pvsystem.pvwatts_dc(light, cell, oversize, -0.004)
    return [float(pvlib.inverter.pvwatts(dc, 1.0))]


def diode_power(light, cell, series, shunt, ideality, dark):
    """pvlib: a module's greatest power by the single-diode model; smooth."""
    from pvlib import pvsystem

    parameters = pvsystem.calcparams_desoto(light, cell, 0.004, ideality, 9.0, dark, shunt, series)
    return [float(pvsystem.max_power_point(*parameters)["p_mp"])]


@cache
def _blocks(columns, rows, elements):
    """scikit-fem: each block's stiffness on the unit square, the mass, and the basis."""
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, elements + 1)] * 2)
    x, y = mesh.p[:, mesh.t].mean(1)
    block, element = (x * columns).astype(int) * rows + (y * rows).astype(int), skfem.ElementQuad1()
    bases = (
        skfem.Basis(mesh, element, elements=np.flatnonzero(block == b))
        for b in range(columns * rows)
    )
    whole = skfem.Basis(mesh, element)
    return [laplace.assemble(basis) for basis in bases], mass.assemble(whole), whole


def _solved(matrix, load, basis):
    import skfem

    return skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs()))


def hot_spot(**conductivities):
    """scikit-fem: the highest temperature in a heated plate of nine materials."""
    return plate(conductivities, elements=12)


def plate(conductivities, elements):
    stiffness, mass, basis = _blocks(3, 3, elements)
    matrix = sum(k * block for k, block in zip(conductivities.values(), stiffness, strict=True))
    return [_solved(matrix, mass @ np.ones(basis.N), basis).max()]


def membrane(frequency, left, right, damping, elements=12):
    """scikit-fem: the RMS motion of a driven membrane of two halves, through its resonances."""
    stiffness, mass, basis = _blocks(2, 1, elements)
    matrix = (left * stiffness[0] + right * stiffness[1]) * (1 + 1j * damping) - frequency**2 * mass
    motion = _solved(matrix, (mass @ basis.doflocs[0]).astype(complex), basis)
    return [math.sqrt(abs(motion.conj() @ mass @ motion))]


@cache
def xfoil_library():
    folder = tempfile.TemporaryDirectory()
    source = EXAMPLES / "xfoil" / "keep_traps_off.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", f"{folder.name}/traps.so", source], check=True)
    return folder


def airfoil(**inputs):
    """XFOIL: lift, drag and moment through stall, as in examples/xfoil."""
    deck = (EXAMPLES / "xfoil" / "airfoil.in.template").read_text().format(**inputs)
    command = ["env", f"LD_PRELOAD={xfoil_library().name}/traps.so", "xfoil"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, input=deck, text=True, cwd=folder, capture_output=True, timeout=20)
        row = Path(folder, "polar.txt").read_text().splitlines()[-1].split()
    return [float(row[column]) for column in (1, 2, 4)]


def hydrogen_mixture(temperature, pressure, equivalence, nitrogen):
    gas = mechanism("h2o2.yaml")
    gas.TP = temperature, pressure
    gas.set_equivalence_ratio(equivalence, "H2", {"O2": 1, "N2": nitrogen})
    return gas


@cache
def mechanism(name):
    import cantera

    return cantera.Solution(name, transport_model=None)


@cache
def major_species():
    import cantera

    names = "CH4 H2 O2 N2 CO2 H2O CO".split()
    return cantera.Solution(
        thermo="ideal-gas", species=list(map(mechanism("gri30.yaml").species, names))
    )


def ignition(temperature, pressure, equivalence, nitrogen):
    """Cantera: log10 of hydrogen's ignition delay, across its second explosion limit."""
    import cantera

    gas = hydrogen_mixture(temperature, pressure, equivalence, nitrogen)
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    while temperature + 300 > reactor.T:
        if network.step() > 100:
            raise RuntimeError("no ignition")
    return [math.log10(network.time)]


def stirred_reactor(temperature, equivalence, residence):
    """Cantera: a stirred reactor's temperature, which jumps where the flame blows out."""
    import cantera

    gas = hydrogen_mixture(temperature, 101325, equivalence, 3.76)
    inlet, exhaust = (cantera.Reservoir(gas, clone=True) for _ in range(2))
    gas.equilibrate("HP")
    reactor = cantera.IdealGasReactor(gas, clone=False)
    feed = cantera.MassFlowController(inlet, reactor, mdot=lambda _: reactor.mass / residence)
    cantera.PressureController(reactor, exhaust, primary=feed, K=0.01)
    cantera.ReactorNet([reactor]).advance(50 * residence)
    return [reactor.T]


def flame_temperature(temperature, pressure, equivalence, nitrogen, hydrogen):
    """Cantera: the equilibrium temperature of a blended fuel, with a rounded ridge."""
    gas = mechanism("gri30.yaml")
    gas.TP = temperature, pressure
    fuel = {"CH4": 1 - hydrogen, "H2": hydrogen}
    gas.set_equivalence_ratio(equivalence, fuel, {"O2": 1, "N2": nitrogen})
    gas.equilibrate("HP")
    return [gas.T]


@cache
def grid(name):
    import pandapower.networks

    return getattr(pandapower.networks, name)()


def _power_flow(name, scalings):
    import pandapower

    network = grid(name)
    network.load["scaling"] = np.resize(list(scalings.values()), len(network.load))
    pandapower.runpp(network, enforce_q_lims=True, numba=False, init="flat")
    return network


def lowest_voltage(**scalings):
    """pandapower: IEEE 14's lowest voltage, as generators reach their limits, up to collapse."""
    return [_power_flow("case14", scalings).res_bus.vm_pu.min()]


def line_loading(**scalings):
    """pandapower: the load on the busiest line of a nine-bus grid."""
    return [_power_flow("case9", scalings).res_line.loading_percent.max()]


def plasmon(angle, gold, index):
    """tmm: the reflectance of a gold film on a prism, with its narrow resonance."""
    import tmm

    layers, depths = [1.72, 0.18 + 3.4j, index], [np.inf, gold, np.inf]
    return [tmm.coh_tmm("p", layers, depths, math.radians(angle), 633)["R"]]


def coating(first, second, third, fourth, wavelength, angle):
    """tmm: the reflectance of four dielectric layers; smooth and wavy."""
    import tmm

    layers, depths = [1, 1.38, 2.1, 1.38, 2.1, 1.52], [np.inf, first, second, third, fourth, np.inf]
    return [tmm.unpolarized_RT(layers, depths, math.radians(angle), wavelength)["R"]]
