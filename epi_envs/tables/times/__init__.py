"""When a row applies: dates, periods, and times spread over columns."""
