"""Running and reaching other programs: the command, a browser, a guest kernel."""
