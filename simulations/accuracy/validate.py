"""Score settings on the spans just before the test spans. Defaults are chosen with this alone.

    python simulations/accuracy/validate.py "" "momentum=0" "mode='centralized'"

Each argument is a variant: settings, separated by commas. Nothing here sees a test span.
"""

import argparse
import time
import tomllib

import numpy as np
from suite import CASES, FEW_SITES, forecasts, scores  # type: ignore[import-not-found]

from fedts.settings import Settings

ALL = CASES | FEW_SITES


def score(name: str, variant: str, back: int) -> dict[str, float]:
    """Return a case's scores under a variant, `back` spans before its test span."""
    case, changes = ALL[name], tomllib.loads(f"variant = {{{variant}}}")["variant"]
    settings = Settings.from_dict({"h": case.h, "workers": 1} | case.settings | changes)
    cuts, began = case.splits(back, case.thin), time.process_time()
    found: dict[str, float] = scores(cuts, forecasts(cuts, settings))
    return found | {"seconds": time.process_time() - began}


def main() -> None:
    """Score each variant on each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=[""])
    parser.add_argument("--cases", nargs="+", choices=list(ALL), default=list(CASES))
    parser.add_argument("--back", type=int, choices=range(1, 10), default=1, help="spans")
    given = parser.parse_args()
    line = "  {name:24} sMAPE {smape:6.2f}  MASE {mase:.4f}  WQL {wql:.4f}  cover {coverage_80:.1f}"
    for variant in given.variants:
        print(variant or "defaults")
        errors = []
        for name in given.cases:
            found = score(name, variant, given.back)
            errors.append(found["mase"])
            print(line.format(name=name, **found), f"{found['seconds']:4.0f} s", flush=True)
        print(f"  geometric mean of MASE {np.exp(np.log(errors).mean()):.4f}")


if __name__ == "__main__":
    main()
