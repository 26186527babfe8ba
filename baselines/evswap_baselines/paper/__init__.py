"""The experiments of the paper's section 6, each as a figure and a CSV file."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from evswap_baselines.paper import drawings, experiments
from evswap_baselines.paper.experiments import Rows
from evswap_gym.base.atomic import write_csv
from evswap_gym.base.drawing import save_figure
from evswap_gym.base.waiting import track
from evswap_gym.errors import InputError, unknown

__all__ = ["EXPERIMENTS", "reproduce"]

_SETTINGS = ("summer", "summer-slow", "winter", "winter-slow")
EXPERIMENTS = (*_SETTINGS, "projected", "variability", "bimodal")


def _run(name: str, quick: bool) -> tuple[Rows, Figure]:
    if name in _SETTINGS:
        solution, rows = experiments.setting(name)
        return rows, drawings.setting(name, solution)
    if name == "projected":
        solutions, rows = experiments.projected_thresholds(quick)
        return rows, drawings.projected_thresholds(solutions)
    rows = getattr(experiments, name)(quick)
    return rows, getattr(drawings, name)(rows)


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
        if name not in EXPERIMENTS:
            raise unknown("experiment", name, EXPERIMENTS)
    paths = [Path(out) / f"{name}{suffix}" for name in chosen for suffix in (".png", ".csv")]
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another folder, or overwrite it (--overwrite)")
    Path(out).mkdir(parents=True, exist_ok=True)
    for name in track(chosen, "Experiments"):
        rows, figure = _run(name, quick)
        if quick and name not in _SETTINGS:
            figure.suptitle("Quick form: one day, and the smaller cases only")
        write_csv(Path(out) / f"{name}.csv", rows)
        save_figure(figure, Path(out) / f"{name}.png")
    return paths
