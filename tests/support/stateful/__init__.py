"""The stateful safety model, with its arms and requests."""
