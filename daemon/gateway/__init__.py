"""The gateway process, which serves the clients over ZeroMQ."""
