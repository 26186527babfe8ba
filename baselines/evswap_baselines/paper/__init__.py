"""The experiments of the paper's section 6, each as a figure and a CSV file."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from evswap_baselines.paper import drawings, experiments
from evswap_baselines.paper.experiments import Rows
from evswap_gym import InputError
from evswap_gym.base.atomic import write_csv
from evswap_gym.base.drawing import save_figure
from evswap_gym.base.waiting import track
from evswap_gym.errors import unknown

__all__ = ["EXPERIMENTS", "reproduce"]

_Experiment = Callable[[bool], tuple[Rows, Figure]]


def _setting(name: str, quick: bool) -> tuple[Rows, Figure]:
    solution, rows = experiments.setting(name)
    return rows, drawings.setting(name, solution)


def _projected(quick: bool) -> tuple[Rows, Figure]:
    solutions, rows = experiments.projected_thresholds(quick)
    return rows, drawings.projected_thresholds(solutions)


def _from_rows(compute: Callable[[bool], Rows], draw: Callable[[Rows], Figure], quick: bool) -> tuple[Rows, Figure]:
    rows = compute(quick)
    return rows, draw(rows)


_EXPERIMENTS: dict[str, _Experiment] = {
    **{name: partial(_setting, name) for name in ("summer", "summer-slow", "winter", "winter-slow")},
    "projected": _projected,
    "variability": partial(_from_rows, experiments.variability, drawings.variability),
    "bimodal": partial(_from_rows, experiments.bimodal, drawings.bimodal),
}
EXPERIMENTS = tuple(_EXPERIMENTS)


def reproduce(
    out: str | Path, names: Iterable[str] = (), *, quick: bool = False, overwrite: bool = False
) -> list[Path]:
    """Redraw the experiments of the paper's section 6, as NAME.png and NAME.csv.

    Args:
        out: The folder for the files.
        names: The experiments to run. By default all are run.
        quick: Shorten the phase-type and bimodal experiments to one day and their smaller cases.
        overwrite: Replace the files of an earlier run.

    Returns:
        The paths that were written.

    Raises:
        InputError: A name is unknown, or a file exists and ``overwrite`` is not set.
    """
    chosen = list(dict.fromkeys(names)) or list(EXPERIMENTS)
    for name in chosen:
        if name not in _EXPERIMENTS:
            raise unknown("experiment", name, EXPERIMENTS)
    paths = [Path(out) / f"{name}{suffix}" for name in chosen for suffix in (".png", ".csv")]
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another folder, or overwrite it (--overwrite)")
    Path(out).mkdir(parents=True, exist_ok=True)
    for name in track(chosen, "Experiments"):
        rows, figure = _EXPERIMENTS[name](quick)
        if quick and not name.startswith(("summer", "winter")):
            figure.suptitle("Quick form: one day, and the smaller cases only")
        write_csv(Path(out) / f"{name}.csv", rows)
        save_figure(figure, Path(out) / f"{name}.png")
    return paths
