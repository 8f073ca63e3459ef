"""Surveys in; tables, GeoJSON and plots out."""
