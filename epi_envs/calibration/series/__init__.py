"""The method that fits named parameters of any declared model to time series."""
