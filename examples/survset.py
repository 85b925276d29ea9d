"""Write a study from the SurvSet package as a CSV file: python survset.py DLBCL dlbcl.csv"""

import sys
from pathlib import Path

import pandas as pd
from SurvSet.data import SurvLoader


def load(name: str) -> pd.DataFrame:
    """The study's time, event and genes, indexed by patient."""
    frame = SurvLoader().load_dataset(ds_name=name)["df"].set_index("pid")
    genes = frame.filter(regex="^num_(gene|HS)_").rename(columns=lambda c: c.removeprefix("num_"))
    return pd.concat([frame[["time", "event"]], genes], axis=1).rename_axis("patient")


if __name__ == "__main__":
    name, path = sys.argv[1:]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    load(name).to_csv(path)
