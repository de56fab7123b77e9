"""What enters and leaves the tick: the driver's port, commands and events."""
