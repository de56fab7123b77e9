"""The supervisor process, which starts and watches the others."""
