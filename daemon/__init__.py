"""The daemon: the supervisor, the servo loop, the gateway, the planner and the recorder."""
