"""How often honest forecasts draw a doubt, and how often a lead that was not added draws one.

Run it from the project's root: python -m benchmarks.false_doubts [TABLES]
"""

import sys
from collections import Counter

import pandas as pd

import fcscore
from tests.schema.checks.honest_forecasts import MODELS, honest


def doubt(forecasts: pd.DataFrame, obs: pd.DataFrame) -> str:
    try:
        fcscore.evaluate(forecasts, obs, doubts="refuse", threads=1)
    except fcscore.DataError as error:
        return ", ".join(doubt.code for doubt in error.related) or error.code
    return ""


def main(count: int) -> None:
    false, misread, caught = 0, Counter[str](), Counter[str]()
    for seed in range(count):
        forecasts, obs, about = honest(seed)
        if found := doubt(forecasts, obs):
            false += 1
            print(f"seed {seed}, {about}: {found}")
        if "issue_time" in forecasts:
            model = about.partition(" on ")[0]
            misread[model] += 1
            caught[model] += bool(doubt(forecasts.rename(columns={"issue_time": "date"}), obs))
    print(f"{false} of {count} synthetic honest tables draw a doubt ({false / count:.2%}).")
    print("With the issue time named `date`, and so misread, a doubt is drawn by:")
    for model in MODELS:
        print(f"  {model}: {caught[model]} of {misread[model]}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1800)
