"""The tables and the figures of `bridging reflection`."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from bridging.coupled.setup import body_of, matter_of, tie_of, ties_of
from bridging.output.claim import locked
from bridging.preparing import about
from bridging.schema.case import Case
from bridging.schema.load import load_case
from bridging.style import COLOURS, STYLE, label, save, titled
from coupling import ForceBased, PlaneWaves, Spectrum

TABLE, FIGURE = "reflection.csv", "reflection.png"
SLANTED_TABLE, SLANTED_FIGURE = "reflection-slanted.csv", "reflection-slanted.png"
_LONG = 16  # node spacings: the waves that must pass
_BAND = 90.5 / 95  # of the last wavenumber: nearer the zone's edge, waves hardly travel
_SLANTS = (0, 30, 45, 60)

Rays = dict[tuple[str, int], tuple[Floats, Spectrum]]
"""The wavenumbers and the spectrum of each kind of wave at each slant."""


def write_reflection(source: str, out: Path, settings: Sequence[str], force: bool) -> dict[str, Any]:
    """Write the tables and the figures, and return the headlines."""
    case = load_case(source, settings)
    if case.kind != "coupled":
        raise InputError(f"{source}: reflection is for a coupled case, with both [atoms] and [continuum].")
    with locked(out) as folder, matplotlib.rc_context(STYLE):
        if not force and any((out / name).exists() for name in (TABLE, FIGURE)):
            raise InputError(f"{out}: already holds {TABLE}. Use --force to replace it, or another --out.")
        cycle = case.run.dt * case.run.substeps if case.run.dt and case.run.substeps else None
        with about(source):
            body = body_of(*matter_of(case))
            waves = PlaneWaves(body)
            long = 2 * np.pi / (_LONG * waves.node_spacing)
            k = waves.wavenumbers()
            k = k if np.isclose(k, long, rtol=1e-6, atol=0).any() else np.sort([*k, long])
            ties = ties_of(tie_of(case, body)[1])
            ties = {"force-based": ties["force-based"]} if body.needs_force_based else ties
            spectra = {name: waves.spectrum(tie, k, cycle=cycle) for name, tie in ties.items()}
            rays = _rays(waves, cycle) if case.dimension > 1 else {}
        spacing = body.crystal.lattice.spacing
        columns = {"wavelength": 2 * np.pi / k, "ka": k * spacing}
        for name, spectrum in spectra.items():
            columns |= {f"{name}_{part}": values for part, values in spectrum._asdict().items()}
        folder.write(TABLE, "\n".join([",".join(columns), *_rows(*columns.values()), ""]))
        save(_figure(case, columns["wavelength"], spectra, waves.node_spacing), folder, FIGURE)
        if rays:
            folder.write(SLANTED_TABLE, _slanted_table(rays, spacing))
            save(_slanted_figure(case, rays, waves.node_spacing), folder, SLANTED_FIGURE)

    headlines: dict[str, Any] = {"overlap": body.overlap_width, "node spacing": waves.node_spacing}
    for name, spectrum in spectra.items():
        passing = spectrum.transmitted[k <= long * (1 + 1e-6)].min()
        headlines[name] = (
            f"{_worst(k, spectrum)}; passes at least {passing:.2%} from {_LONG} node spacings up"
        )
    return headlines | {
        f"force-based, {wave} at {slant}°": _worst(*ray) for (wave, slant), ray in rays.items()
    }


def _rays(waves: PlaneWaves, cycle: float | None) -> Rays:
    rays = {}
    for wave, slant in itertools.product(("pressure", "shear"), _SLANTS):
        every = waves.wavenumbers(wave=wave, slant=slant)
        if len(k := np.concatenate([every[:30], every[30::3]])):  # short waves change slowly with k
            rays[wave, slant] = (k, waves.spectrum(ForceBased(), k, wave=wave, slant=slant, cycle=cycle))
    return rays


def _worst(k: Floats, spectrum: Spectrum) -> str:
    """Tell the largest reflection, and that of the shortest waves apart if theirs is much the larger."""
    is_inner = k <= _BAND * k[-1]
    inner, whole = spectrum.reflected[is_inner].max(initial=0), spectrum.reflected.max()
    if whole < 2 * inner or not is_inner.any():
        return f"reflects at most {whole:.2g}"
    shortest = 2 * np.pi / k[is_inner][-1]
    return f"reflects at most {inner:.2g} down to a wavelength of {shortest:.3g}, and {whole:.2g} below that"


def _rows(*columns: Floats) -> list[str]:
    return [",".join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True)]


def _slanted_table(rays: Rays, spacing: float) -> str:
    lines = [",".join(["wave", "slant", "wavelength", "ka", *Spectrum._fields])]
    for (wave, slant), (k, spectrum) in rays.items():
        lines += [f"{wave},{slant},{row}" for row in _rows(2 * np.pi / k, k * spacing, *spectrum)]
    return "\n".join([*lines, ""])


def _slanted_figure(case: Case, rays: Rays, node_spacing: float) -> Figure:
    figure = titled(f"{case.title}: the force-based method at a slant".lstrip(": "), (9.5, 4.5))
    panels = dict(zip(("pressure", "shear"), figure.subplots(1, 2, sharex=True, sharey=True), strict=True))
    for (wave, slant), (k, spectrum) in rays.items():
        colour = COLOURS[_SLANTS.index(slant)]
        panels[wave].plot(2 * np.pi / k / node_spacing, spectrum.reflected, color=colour, label=f"{slant}°")
    for wave, axes in panels.items():
        axes.set(
            xscale="log",
            yscale="log",
            ylim=(1e-8, 2),
            title=f"{wave} waves",
            xlabel="wavelength in node spacings",
        )
        axes.grid(color="0.92")
    panels["pressure"].set_ylabel("reflected part of the energy")
    panels["pressure"].legend(title="from head on")
    return figure


def _figure(case: Case, wavelengths: Floats, spectra: dict[str, Spectrum], node_spacing: float) -> Figure:
    figure = titled(case.title, (7.5, 7.5))
    panels = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    for (name, spectrum), colour, line in zip(
        spectra.items(), COLOURS, ["-", "-", "--", ":", "-"], strict=False
    ):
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
