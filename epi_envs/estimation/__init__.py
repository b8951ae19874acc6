"""From surveillance data to what is known today, to forecasts, and to the options of next step."""
