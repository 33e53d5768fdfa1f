"""One module for each container. Each gives a `Dataset`, and knows nothing of forecasts."""
