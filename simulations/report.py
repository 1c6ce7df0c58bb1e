"""Run the two experiments of Li (2019) with the settings files in papers/.

Experiment I sets centralized training against the baselines, and II federated against centralized.
Each model is trained once, and its results go to OUT/DATA as `fedts compare` writes them,
with report.html.

    python simulations/report.py --data nn5 --rounds 5 --max-epochs 2
"""

import argparse
import sys
from pathlib import Path

from fedts.cli.compare import run_comparison
from fedts.errors import FedtsError
from fedts.evaluation.names import pick_models
from fedts.evaluation.plan import Plan
from fedts.settings import Settings, read_toml

FILES = {"nn5": "nn5_paper.toml", "m4-hourly": "m4_hourly_paper.toml"}
EXPERIMENTS = {
    "I": ("Centralized", "Naive", "SeasonalNaive", "STL", "ETS"),
    "II": ("Federated", "Centralized"),
}
OVERRIDES = ("rounds", "max_epochs", "seed", "workers")
# sMAPE in the thesis. Its hourly data is private, so M4 hourly has no such figures.
THESIS = {"nn5": {"Federated": 21.05, "Centralized": 20.20, "Naive": 48.26, "SeasonalNaive": 28.13}}


def run(data: str, experiments: list[str], changes: dict[str, int], out: Path) -> None:
    """Compare the experiments' models on one data set, and print what each experiment found."""
    settings = Settings.from_dict(
        read_toml(Path(__file__).parent / "papers" / FILES[data]) | changes
    )
    models = pick_models(model for name in experiments for model in EXPERIMENTS[name])
    result = run_comparison(data, settings, Plan(models), str(out / data))
    smape = dict(zip(result.metrics["model"], result.metrics["smape"], strict=True))
    changed = "".join(f", {name} = {value}" for name, value in changes.items())
    for name in experiments:
        subject, *others = EXPERIMENTS[name]
        print(f"\nExperiment {name} on {data} ({FILES[data]}{changed})")
        print(f"{'Model':<14}{'sMAPE':>7}{'Thesis':>8}")
        for model in EXPERIMENTS[name]:
            published = THESIS.get(data, {}).get(model)
            print(f"{model:<14}{smape[model]:>7.2f}{f'{published:.2f}' if published else '-':>8}")
        rival = min(others, key=lambda model: smape[model])
        gap = smape[subject] - smape[rival]
        print(f"{subject} is {abs(gap):.2f} points {'behind' if gap > 0 else 'ahead of'} {rival}.")


def main() -> None:
    """Run the chosen experiments on the chosen data sets."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--experiment", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path("out/thesis"), help="results folder")
    for name in OVERRIDES:
        flag = "--" + name.replace("_", "-")
        parser.add_argument(flag, type=int, metavar="N", help="overrides the settings file")
    arguments = parser.parse_args()
    changes = {name: value for name in OVERRIDES if (value := vars(arguments)[name]) is not None}
    try:
        for data in arguments.data:
            run(data, arguments.experiment, changes, arguments.out)
    except FedtsError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
