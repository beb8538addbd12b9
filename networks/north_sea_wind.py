"""Write north_sea_hub_profiles.csv: a synthetic year of hourly output for three neighbouring wind farms.

Nothing in it is measured. Run it with `python networks/north_sea_wind.py`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

FARMS = ("Alpha", "Beta", "Gamma")
SEED, HOURS = 2030, 8760
HOURLY_MEMORY, SHARED_WEATHER = 0.975, 0.9
WEIBULL_SHAPE, MEAN_SCALE, WINTER_RISE = 2.2, 10.8, 1.6
CUT_IN, RATED, CUT_OUT = 3.0, 12.0, 27.0


def wind_year() -> pd.DataFrame:
    """Return each farm's output as a share of its rating, to two decimals. Speeds are in m/s."""
    noise = np.random.default_rng(SEED).normal(size=(HOURS, 1 + len(FARMS)))
    weather = signal.lfilter([np.sqrt(1 - HOURLY_MEMORY**2)], [1, -HOURLY_MEMORY], noise, axis=0)
    local = np.sqrt(SHARED_WEATHER) * weather[:, :1] + np.sqrt(1 - SHARED_WEATHER) * weather[:, 1:]
    scale = MEAN_SCALE + WINTER_RISE * np.cos(2 * np.pi * np.arange(HOURS) / HOURS)
    speed = stats.weibull_min.ppf(stats.norm.cdf(local), WEIBULL_SHAPE) * scale[:, None]
    output = np.clip((speed**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3), 0, 1) * (speed < CUT_OUT)
    return pd.DataFrame(output.round(2), columns=FARMS)


if __name__ == "__main__":
    wind_year().to_csv(Path(__file__).with_name("north_sea_hub_profiles.csv"), index=False, float_format="%g")
