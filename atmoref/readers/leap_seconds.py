"""From clocks that have no leap seconds to UTC."""

import warnings

import erfa
import numpy as np
import pandas as pd

GPS_BEHIND_TAI = 19.0  # s


def tai_minus_utc(utc: np.ndarray) -> np.ndarray:
    date = pd.DatetimeIndex(utc)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # for years beyond its table
        return erfa.dat(date.year.to_numpy(), date.month.to_numpy(), date.day.to_numpy(), 0.0)


def from_atomic(times: np.ndarray, behind_tai: float) -> np.ndarray:
    utc = times
    for _ in range(2):  # leap seconds are tabulated by UTC date
        utc = times - np.maximum(tai_minus_utc(utc) - behind_tai, 0.0).astype("timedelta64[s]")
    return utc
