"""Out-of-sample evaluation of forecasts."""
