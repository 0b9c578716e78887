"""A Yagi antenna of four aluminium elements for 144 to 148 MHz, simulated by nec2c."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# In millimetres: the reflector, the driven element and two directors, then the gaps between them.
BOUNDS = [(980, 1100), (900, 1040), (860, 970), (820, 960), (150, 650), (80, 700), (150, 800)]
FEED_OHMS = 50
# The impedance of free space over 2 pi, which turns a far field and a power into a gain.
FIELD_OHMS = 59.96


def _deck(x: np.ndarray) -> str:
    halves, places = x[:4] / 2000, np.r_[0, np.cumsum(x[4:])] / 1000
    wires = [
        f"GW {tag} 11 {place:.7f} {-half:.7f} 0 {place:.7f} {half:.7f} 0 0.003"
        for tag, (half, place) in enumerate(zip(halves, places, strict=True), 1)
    ]
    conductivity, feed, band = "LD 5 0 0 0 2.5E7", "EX 0 2 6 0 1 0", "FR 0 3 0 0 144 2"
    front_and_back = "RP 0 1 2 1000 90 0 0 180"
    return "\n".join(["CE", *wires, "GE 0", conductivity, feed, band, front_and_back, "EN", ""])


def _fields(report: str, title: str, below: int, *columns: int) -> np.ndarray:
    """For each column, its number at each frequency, in the line so far below the title."""
    rows = [part.splitlines()[below].split() for part in report.split(title)[1:]]
    return np.array([[float(row[column]) for row in rows] for column in columns])


def yagi(x: np.ndarray, printed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Minus the gain at three frequencies, with limits on the SWR and the front-to-back ratio.

    nec2c prints gains to 0.01 dB. Unless `printed`, they come from its five digits of the field.
    """
    with TemporaryDirectory() as folder:
        Path(folder, "deck").write_text(_deck(x))
        subprocess.run(["nec2c", "-i", "deck", "-o", "report"], cwd=folder, check=True)
        report = Path(folder, "report").read_text()
    resistance, reactance, power = _fields(report, "ANTENNA INPUT PARAMETERS", 3, 6, 7, 10)

    def gain(below: int) -> np.ndarray:
        decibels, field = _fields(report, "RADIATION PATTERNS", below, 4, -2)
        return decibels if printed else 10 * np.log10(field**2 / (FIELD_OHMS * power))

    impedance = resistance + 1j * reactance
    reflection = np.abs((impedance - FEED_OHMS) / (impedance + FEED_OHMS))
    swr, front, back = (1 + reflection) / (1 - reflection), gain(5), gain(6)
    return -front, np.r_[swr - 1.5, 18 - (front - back)]
