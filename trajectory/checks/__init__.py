"""The checks that every plan passes before the servo loop sees it."""
