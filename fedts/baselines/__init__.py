"""The classical forecasts that the model is compared with."""
