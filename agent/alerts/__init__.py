"""Findings become alerts here: which are sent, their ids and their words."""
