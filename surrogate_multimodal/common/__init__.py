"""Checks, limits and text helpers that every part uses."""
