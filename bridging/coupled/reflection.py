"""The table and the figure of `bridging reflection`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from bridging.coupled.setup import body_of, tie_of, ties_of
from bridging.figures.style import COLOURS, STYLE, label, save, titled
from bridging.output.claim import locked
from bridging.runner import about
from bridging.schema.case import Case
from bridging.schema.load import load_case
from coupling import PlaneWaves, Spectrum

TABLE, FIGURE = "reflection.csv", "reflection.png"
_LONG = 16  # node spacings: the waves that must pass


def write_reflection(source: str, out: Path, settings: Sequence[str], force: bool) -> dict[str, Any]:
    """Write both files, and return the headline figures."""
    case = load_case(source, settings)
    if case.kind != "coupled":
        raise InputError(f"{source}: reflection is for a coupled case, with both [atoms] and [continuum].")
    with locked(out) as folder:
        if not force and any((out / name).exists() for name in (TABLE, FIGURE)):
            raise InputError(f"{out}: already holds {TABLE}. Use --force to replace it, or another --out.")
        with about(source):
            body = body_of(case)
            waves = PlaneWaves(body)
            long = 2 * np.pi / (_LONG * waves.node_spacing)
            k = waves.wavenumbers()
            k = k if np.isclose(k, long, rtol=1e-6, atol=0).any() else np.sort([*k, long])
            spectra = {name: waves.spectrum(tie, k) for name, tie in ties_of(tie_of(case, body)[1]).items()}
        columns = {"wavelength": 2 * np.pi / k, "ka": k * body.crystal.lattice.spacing}
        for name, spectrum in spectra.items():
            columns |= {f"{name}_{part}": values for part, values in spectrum._asdict().items()}
        rows = (",".join(f"{value:.9g}" for value in row) for row in zip(*columns.values(), strict=True))
        folder.write(TABLE, "\n".join([",".join(columns), *rows, ""]))
        with matplotlib.rc_context(STYLE):
            save(_figure(case, columns["wavelength"], spectra, waves.node_spacing), folder, FIGURE)
    band, passing = k <= k[-1] * 90.5 / 95, k <= long * (1 + 1e-6)
    headlines: dict[str, Any] = {"overlap": body.overlap_width, "node spacing": waves.node_spacing}
    return headlines | {
        name: f"reflects at most {spectrum.reflected[band].max():.2g}; passes at least "
        f"{spectrum.transmitted[passing].min():.2%} from {_LONG} node spacings up"
        for name, spectrum in spectra.items()
    }


def _figure(case: Case, wavelengths: Floats, spectra: dict[str, Spectrum], node_spacing: float) -> Figure:
    figure = titled(case.title, (7.5, 7.5))
    panels = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    for (name, spectrum), colour, line in zip(spectra.items(), COLOURS, ["-", "-", "--", ":"], strict=False):
        for axes, values in zip(panels, spectrum, strict=True):
            axes.plot(wavelengths, values, color=colour, linestyle=line, label=name)
    for axes, part in zip(panels, Spectrum._fields, strict=True):
        axes.set_ylabel(f"{part}\npart of the energy")
        axes.grid(color="0.92")
    panels[0].set(xscale="log", yscale="log", ylim=(1e-8, 2))
    panels[0].legend()
    above = panels[0].secondary_xaxis("top", (lambda x: x / node_spacing, lambda x: x * node_spacing))
    above.set_xlabel("wavelength in node spacings")
    above.set_ticks(2.0 ** np.arange(-1, 8), labels=[f"{2.0**n:g}" for n in range(-1, 8)])
    above.minorticks_off()
    panels[-1].set_xlabel(
        label("wavelength of a longitudinal wave that meets the overlap head on", "length", case.units)
    )
    return figure
