"""The project's version. Both distributions read it from here."""

VERSION = "0.2.0"
