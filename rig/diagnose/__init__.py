"""Naming the wrong part."""
