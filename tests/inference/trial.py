"""The small trial of tests/references/trial.R, and R's results for it."""

import json
from pathlib import Path

import pandas as pd

R = json.loads((Path(__file__).parents[1] / "references" / "trial.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(R["data"])
MMRM = "y ~ base + arm * visit + us(visit | id)"
