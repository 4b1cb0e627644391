"""Coarse versions of some simulations, on the points of their pools."""

import logging
import math
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.simulators import codes
from bench.simulators.pools import BY_NAME


def coarse_hot_spot(**conductivities):
    """One element for each block, in place of 16."""
    return codes.plate(conductivities, elements=3)


def coarse_membrane(frequency, left, right, damping):
    """6 by 6 elements, in place of 12 by 12."""
    return codes.membrane(frequency, left, right, damping, elements=6)


def inviscid_airfoil(camber, thickness, alpha, reynolds):
    """XFOIL's lift with no boundary layer, and so with no stall."""
    deck = (
        f"plop\ng\n\nnaca {camber}4{thickness:02d}\noper\npacc\npolar.txt\n\nalfa {alpha}\n\nquit\n"
    )
    command = ["env", f"LD_PRELOAD={codes.xfoil_library().name}/traps.so", "xfoil"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, input=deck, text=True, cwd=folder, capture_output=True, timeout=20)
        return [float(Path(folder, "polar.txt").read_text().splitlines()[-1].split()[1])]


def undissociated_flame(temperature, pressure, equivalence, nitrogen, hydrogen):
    """Cantera's equilibrium among seven major species, in place of 53."""
    gas = codes.major_species()
    gas.TP = temperature, pressure
    gas.set_equivalence_ratio(
        equivalence, {"CH4": 1 - hydrogen, "H2": hydrogen}, {"O2": 1, "N2": nitrogen}
    )
    gas.equilibrate("HP")
    return [gas.T]


def direct_current_loading(**scalings):
    """pandapower's linear power flow, in place of the full one."""
    import pandapower

    grid = codes.grid("case9")
    grid.load["scaling"] = np.resize(list(scalings.values()), len(grid.load))
    logging.getLogger("pandapower").setLevel(logging.ERROR)  # it misses numba at every call
    pandapower.rundcpp(grid)
    return [grid.res_line.loading_percent.max()]


def unrelated(**inputs):
    """A smooth response that has nothing to do with the fine one."""
    return [math.sin(sum(k * math.log(abs(x) + 1) for k, x in enumerate(inputs.values(), 1)) / 3)]


def _pair(name: str, coarse) -> tuple:
    return replace(BY_NAME[name], function=coarse, outputs=("",)), BY_NAME[name]


def unrelated_to_flame(**inputs):
    return unrelated(**inputs)


PAIRS = {
    "hot_spot": _pair("hot_spot", coarse_hot_spot),
    "membrane": _pair("membrane", coarse_membrane),
    "airfoil": _pair("airfoil", inviscid_airfoil),
    "flame_temperature": _pair("flame_temperature", undissociated_flame),
    "line_loading": _pair("line_loading", direct_current_loading),
}
UNRELATED = {
    "membrane, unrelated": _pair("membrane", unrelated),
    "flame_temperature, unrelated": _pair("flame_temperature", unrelated_to_flame),
}
