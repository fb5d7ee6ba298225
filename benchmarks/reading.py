"""Time read_table against pandas.read_csv, which is told the format, at two sizes.

python -m benchmarks.reading
"""

import io
import time

import numpy as np
import pandas as pd

import sparsevar as sv

EUROPEAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}


def seconds(read, text, **options):
    start = time.process_time()
    read(io.StringIO(text), **options)
    return time.process_time() - start


def main():
    print("format       rows  read_table  over read_csv")
    for name, options in {"plain": {}, "European": EUROPEAN}.items():
        for rows in (10_000, 100_000):
            values = np.random.default_rng(0).standard_normal((rows, 10)).round(4)
            hours = pd.date_range("2000", periods=rows, freq="60min", name="time")
            text = pd.DataFrame(values, hours).add_prefix("y").to_csv(**options)
            ours = seconds(sv.read_table, text)
            theirs = seconds(pd.read_csv, text, index_col=0, parse_dates=True, **options)
            print(f"{name:9}{rows:8,}{ours:10.2f} s{ours / theirs:15.0f}")


if __name__ == "__main__":
    main()
