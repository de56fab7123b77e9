"""The commands that write and check a configuration."""

HEADING = "Configuring"
POSITION = 4
ORDER = ("init", "check", "keys", "schema")
